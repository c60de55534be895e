// The lists of services and settings in deploy/.

/** Gives the chart's schema the names of today's services and settings, so that Helm refuses a misspelt one. */
export function withNames(text, { services, settings }) {
  const namesFor = (isTaker) => {
    const taken = settings.filter(({ takers }) => takers.some(isTaker));
    return [...new Set(taken.map(({ flag }) => /^--(\S+)/.exec(flag)[1]))].sort();
  };
  const schema = JSON.parse(text);
  Object.assign(schema.properties.services, {
    properties: Object.fromEntries(
      services.map((name) => [name, { $ref: '#/definitions/service' }]),
    ),
    minProperties: services.length,
  });
  schema.definitions.setting.enum = namesFor((taker) => taker !== 'up');
  schema.definitions.settingValues.properties = Object.fromEntries(
    settings
      .map(({ flag }) => /^--(\S+) <(size|duration)>/.exec(flag))
      .filter(Boolean)
      .map(([, name, type]) => [name, { $ref: `#/definitions/${type}` }]),
  );
  schema.definitions.legacyPort.enum = namesFor((taker) => taker === 'gateway')
    .filter((name) => name.endsWith('-port') && !['grpc-port', 'http-port'].includes(name))
    .map((name) => name.replace(/-port$/, ''));
  return JSON.stringify(schema);
}

/** What the chart's templates read of the services that can be called. */
export function describeCallable({ definitions }) {
  const entries = definitions
    .filter(({ addressKey }) => addressKey)
    .map(({ name, addressKey, contracts }) => [name, { addressKey, contracts }]);
  return JSON.stringify(Object.fromEntries(entries));
}

/** Adds the services that the chart's values lack. What is there may have been tuned, and stays. */
export function withServiceValues(text, { services }) {
  return text.replace(/^services:\n(?: .*\n)*/m, (block) => {
    const missing = services.filter((name) => !block.includes(`\n  ${name}:`));
    return block + missing.map((name) => `  ${name}: {}\n`).join('');
  });
}

/** Likewise for the Compose file. Each gets the next free port of the host. */
export function withComposeServices(text, { definitions }) {
  for (const { name, addressKey } of definitions) {
    if (text.includes(`[serve, ${name}]`)) continue;
    let service = `  ${name}:\n    <<: *service\n    command: [serve, ${name}]\n`;
    if (addressKey) {
      const published = `127.0.0.1:${Math.max(...text.match(/\d+(?=:50051')/g)) + 1}`;
      const key = addressKey.toUpperCase();
      const addresses = `  ENTENTE_${key}: ${name}:50051\n  ENTENTE_ADVERTISE_${key}: ${published}\n`;
      text = text.replace('\nx-service:', `${addresses}$&`);
      service += `    ports: ['${published}:50051']\n`;
    }
    text = text.replace(/^volumes:/m, `${service}\n$&`);
  }
  return text;
}
