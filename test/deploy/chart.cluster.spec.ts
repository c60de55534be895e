// What the chart renders for given values. kubernetes.cluster.spec.ts runs it.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../support/programs.js';
import { run } from './support/run.mjs';

/** Gives a finder of what was rendered. */
async function render(values = {}, release = 'entente') {
  const input = JSON.stringify({
    image: { repository: 'entente' },
    ...values,
  });
  const text = await run(['helm', 'template', release, 'deploy/helm', '--values=-'], { input });
  const all = parseAllDocuments(text).map((one) => one.toJS());
  const find = (kind, part) =>
    all.find((one) => one?.kind === kind && one.metadata.name === `${release}-${part}`);
  const podOf = (service) => find('Deployment', service).spec.template.spec;
  const envOf = (service) =>
    Object.fromEntries(
      podOf(service).containers[0].env.map((one) => [one.name, one.value ?? one.valueFrom]),
    );
  return { all: all.filter(Boolean), find, podOf, envOf };
}

const GOES_ON_SUCCESS = { 'helm.sh/hook-delete-policy': 'before-hook-creation,hook-succeeded' };
const blocks = (...networks) => networks.map((cidr) => ({ ipBlock: { cidr } }));

describe('by default', () => {
  let chart;
  beforeAll(async () => void (chart = await render()));

  it('opens nothing to legacy agents', () => {
    expect(chart.find('Service', 'legacy')).toBeUndefined();
    expect(JSON.stringify(chart.find('NetworkPolicy', 'gateway'))).not.toMatch(/ipBlock|6200|9000/);
  });

  it('gives a service its own key and secret only, and no lasting account a role', () => {
    expect(chart.podOf('gateway').volumes.map(({ secret }) => secret)).toMatchObject([
      { secretName: 'entente-secrets', items: [{ key: 'gateway' }] },
      { secretName: 'entente-gateway-tls' },
    ]);
    expect(chart.podOf('gateway').automountServiceAccountToken).toBe(false);
    expect(chart.all.filter(({ kind }) => kind.includes('Role'))).toMatchObject(
      Array(2).fill({ metadata: { name: 'entente-setup', annotations: GOES_ON_SUCCESS } }),
    );
  });

  it('renders no secret, and the same each time, so that it needs no look at the cluster', async () => {
    expect(chart.all.filter(({ kind }) => kind === 'Secret')).toEqual([]);
    expect((await render()).all).toEqual(chart.all);
  });

  it("leaves no test's pod behind", () => {
    expect(chart.find('Pod', 'test').metadata.annotations).toMatchObject(GOES_ON_SUCCESS);
  });

  it("fits in PostgreSQL's default connections, with one more replica of each service", () => {
    const [DEFAULT_MAX, KEPT_FOR_SUPERUSERS, SESSIONS_OF_TRANSPORT] = [100, 3, 2];
    const wanted = chart.all
      .filter(({ kind }) => kind === 'Deployment')
      .map(({ spec }) => {
        const { name } = spec.template.spec.containers[0];
        const shared = Number(chart.envOf(name).ENTENTE_DATABASE_CONNECTIONS);
        const pods = spec.replicas + spec.strategy.rollingUpdate.maxSurge;
        return pods * (shared + (name === 'transport' ? SESSIONS_OF_TRANSPORT : 0));
      });

    expect(wanted.reduce((sum, one) => sum + one)).toBeLessThanOrEqual(
      DEFAULT_MAX - KEPT_FOR_SUPERUSERS,
    );
  });

  it('gives the naming service alone a folder to write in, where Kerberos keeps its replay cache', () => {
    const writable = (service) =>
      chart.podOf(service).containers[0].volumeMounts.filter(({ readOnly }) => !readOnly);

    expect(writable('naming')).toEqual([{ name: 'replays', mountPath: '/var/tmp' }]);
    expect(chart.podOf('naming').volumes.at(-1)).toMatchObject({ name: 'replays', emptyDir: {} });
    expect(writable('transport')).toEqual([]);
  });

  it('spreads replicas by a label that every node has', () => {
    expect(chart.podOf('transport').topologySpreadConstraints).toMatchObject([
      { topologyKey: 'kubernetes.io/hostname' },
    ]);
  });

  it('has the version of the package, as do the other manifests', () => {
    const read = (path) => readFileSync(join(ROOT, path), 'utf8');
    const { version } = JSON.parse(read('package.json'));

    expect(parse(read('deploy/helm/Chart.yaml'))).toMatchObject({ version, appVersion: version });
    for (const path of ['deploy/compose.yaml', 'examples/kubernetes/greeter.yaml'])
      expect(read(path)).toContain(`image: entente:${version}\n`);
  });
});

it('gives the legacy networks a Service that keeps their addresses, and a way back', async () => {
  const networks = ['192.0.2.0/24'];
  const { find, envOf } = await render({
    legacy: { networks, dialAllow: ['198.51.100.7/32'], ports: { kqml: 6300, casa: null } },
  });
  const { ingress, egress } = find('NetworkPolicy', 'gateway').spec;

  expect(find('Service', 'legacy').spec).toMatchObject({
    externalTrafficPolicy: 'Local',
    loadBalancerSourceRanges: networks,
    ports: [{ name: 'kqml', port: 6300 }],
  });
  expect(ingress).toContainEqual({ from: blocks(...networks), ports: [{ port: 6300 }] });
  expect(egress.map(({ to }) => to)).toContainEqual(blocks(...networks, '198.51.100.7/32'));
  expect(envOf('gateway')).toMatchObject({
    ENTENTE_LEGACY_NETWORKS: networks[0],
    ENTENTE_KQML_PORT: '6300',
  });
  expect(JSON.stringify(find('NetworkPolicy', 'transport'))).not.toContain('ipBlock');
});

it("opens each space's legacy ports to its own networks alone", async () => {
  const spaces = {
    demo: { networks: ['10.8.0.0/16'], ports: { kqml: 6202 } },
    lab: { networks: ['10.7.0.0/16'], ports: { casa: 9001, kqml: 6201 } },
  };
  const { find, envOf } = await render({ legacy: { spaces } });
  const { ingress } = find('NetworkPolicy', 'gateway').spec;

  expect(envOf('gateway')).toMatchObject({
    ENTENTE_SPACE_PORTS: 'demo:kqml=6202,lab:casa=9001,lab:kqml=6201',
    ENTENTE_LEGACY_NETWORKS: '10.8.0.0/16,10.7.0.0/16',
  });
  expect(find('Service', 'legacy').spec.ports.map(({ port }) => port)).toEqual([6202, 9001, 6201]);
  expect(ingress.filter(({ from }) => from[0].ipBlock)).toEqual([
    { from: blocks('10.8.0.0/16'), ports: [{ port: 6202 }] },
    { from: blocks('10.7.0.0/16'), ports: [{ port: 9001 }, { port: 6201 }] },
  ]);
  for (const [lab, refusal] of [
    [{ ...spaces.lab, ports: { kqml: 6200 } }, 'a port is given twice'],
    [{ ...spaces.lab, networks: [] }, 'networks'],
  ])
    await expect(render({ legacy: { spaces: { lab } } })).rejects.toThrow(refusal);
});

it("gives every service the spaces' databases from a Secret, and a way to them", async () => {
  const { find, envOf } = await render({ database: { spacesSecret: 'more' } });

  for (const service of ['naming', 'transport', 'tasks']) {
    expect(envOf(service).ENTENTE_SPACE_DATABASES).toEqual({
      secretKeyRef: { name: 'more', key: 'space-databases' },
    });
    expect(find('NetworkPolicy', service).spec.egress).toContainEqual({ ports: [{ port: 5432 }] });
  }
});

it('lets the proxy and the connector reach what they are allowed to, and no more', async () => {
  const { find, envOf } = await render({
    authoriserNetworks: ['10.2.0.0/16'],
    connectorAllow: ['10.0.0.5/32:25', '[fd00::/64]:25', 'fd01::/64'],
  });
  const blockRules = (service) =>
    find('NetworkPolicy', service).spec.egress.filter(({ to }) => to?.[0].ipBlock);

  expect(blockRules('secure-proxy')).toEqual([{ to: blocks('10.2.0.0/16') }]);
  expect(blockRules('gateway')).toEqual([
    { to: blocks('10.0.0.5/32'), ports: [{ protocol: 'TCP', port: 25 }] },
    { to: blocks('fd00::/64'), ports: [{ protocol: 'TCP', port: 25 }] },
    { to: blocks('fd01::/64'), ports: [{ protocol: 'TCP' }] },
  ]);
  expect(find('NetworkPolicy', 'gateway').spec.ingress.at(-1).ports).toEqual([
    { port: 61_000, endPort: 61_099 },
  ]);
  expect(envOf('secure-proxy').ENTENTE_AUTHORISER_NETWORKS).toBe('10.2.0.0/16');
});

it('gives the door an address, a way in, and no way out but what is allowed', async () => {
  const closed = await render({});
  const { find, envOf } = await render({
    ingress: { door: { host: 'door.example' } },
    door: { allow: ['public', '10.0.0.5/32:443'] },
  });
  const dialled = (chart) =>
    chart('NetworkPolicy', 'door').spec.egress.flatMap(({ to = [] }) =>
      to.flatMap(({ ipBlock }) => ipBlock?.cidr ?? []),
    );

  expect(closed.envOf('door').ENTENTE_DOOR_URL).toMatch(/^https:\/\/\S+-door\.\S+:8080$/);
  expect(dialled(closed.find)).toEqual([]);
  expect(envOf('door')).toMatchObject({
    ENTENTE_DOOR_URL: 'https://door.example',
    ENTENTE_DOOR_ALLOW: 'public,10.0.0.5/32:443',
  });
  expect(dialled(find)).toEqual(['0.0.0.0/0', '2000::/3', '10.0.0.5/32']);
  expect(find('NetworkPolicy', 'door').spec.ingress[0].ports).toContainEqual({ port: 8080 });
  const paths = find('Ingress', 'door').spec.rules[0].http.paths.map(({ path }) => path);
  expect(paths).toEqual(['/a2a', '/mcp', '/.well-known/oauth-protected-resource']);
});

it('never renders a rule that lets everyone in because a list is empty', async () => {
  const { all } = await render({ networkPolicy: { clients: [], monitoring: [] } });
  const rules = all
    .filter(({ kind }) => kind === 'NetworkPolicy')
    .flatMap(({ spec }) => spec.ingress);

  expect(rules.length).toBeGreaterThan(7);
  for (const { from } of rules) expect(Object.keys(from[0])).toEqual(['podSelector']);
});

it('replaces the database for trials by one value', async () => {
  const { all, envOf } = await render({ database: { existingSecret: 'db-app' } });

  expect(all.filter(({ metadata }) => /postgres|database/.test(metadata.name))).toEqual([]);
  expect(envOf('naming').ENTENTE_DATABASE_URL).toEqual({
    secretKeyRef: { name: 'db-app', key: 'uri' },
  });
  expect(envOf('naming')).not.toHaveProperty('PGSSLROOTCERT');
});

it("checks the database's name too, given its authority", async () => {
  const { envOf } = await render({ database: { existingSecret: 'db-app', caSecret: 'db-ca' } });

  expect(envOf('naming')).toMatchObject({
    PGSSLMODE: 'verify-full',
    PGSSLROOTCERT: '/etc/entente/database/ca.crt',
  });
});

it("passes settings on as they were written, with a service's own over the defaults", async () => {
  const { find, envOf } = await render({
    defaults: {
      settings: {
        'max-agents': 2_000_000,
        'commitment-legacy-notices': true,
        'otlp-endpoint': 'http://otel:4318/$(X)',
      },
    },
    services: {
      gateway: {
        replicas: 0,
        disruptionBudget: { enabled: false },
        settings: {
          'kqml-hold': 0,
          'kqml-packages': ['A', 'B'],
          'commitment-legacy-notices': false,
        },
      },
      console: { autoscaling: { enabled: true } },
    },
  });

  expect(envOf('gateway')).toMatchObject({
    ENTENTE_MAX_AGENTS: '2000000',
    ENTENTE_KQML_HOLD: '0',
    ENTENTE_KQML_PACKAGES: 'A,B',
    ENTENTE_COMMITMENT_LEGACY_NOTICES: 'false',
    ENTENTE_OTLP_ENDPOINT: 'http://otel:4318/$$(X)',
  });
  expect(envOf('commitment').ENTENTE_COMMITMENT_LEGACY_NOTICES).toBe('true');
  expect(find('Deployment', 'gateway').spec.replicas).toBe(0);
  expect(find('Deployment', 'console').spec).not.toHaveProperty('replicas');
  expect(find('PodDisruptionBudget', 'gateway')).toBeUndefined();
  expect(find('NetworkPolicy', 'naming').spec.egress).toContainEqual({ ports: [{ port: 4318 }] });
});

it("routes every client's gRPC service through the Ingress", async () => {
  const { find } = await render({ ingress: { grpc: { host: 'agents.example' } } });
  const paths = find('Ingress', 'grpc').spec.rules[0].http.paths.map(({ path }) => path.slice(1));

  const reference = readFileSync(join(ROOT, 'docs/reference/rpcs.md'), 'utf8');
  // An authoriser is a user's own server, and the addresses are of no use outside.
  const served = reference.match(/entente\.\w+\.v1\.(?!Platform|Authoriser)\w+Service/g);

  expect(paths.sort()).toEqual([...new Set(served)].sort());
});

it.each([20270101, '1.10', '0.1.0@sha256:0a1b'])('keeps the image tag %j as it is', async (tag) => {
  const { podOf } = await render({ image: { repository: 'entente', tag } });

  expect(podOf('naming').containers[0].image).toBe(`entente:${tag}`);
});

it('lets the gRPC paths, which have dots, be of a type that a controller accepts', async () => {
  const grpc = { host: 'agents.example', pathType: 'ImplementationSpecific' };
  const { find } = await render({ ingress: { grpc } });
  const { paths } = find('Ingress', 'grpc').spec.rules[0].http;

  expect(new Set(paths.map(({ pathType }) => pathType))).toEqual(new Set([grpc.pathType]));
});

it("routes the console's page and calls, and not its metrics", async () => {
  const { find } = await render({ ingress: { console: { host: 'console.example' } } });
  const files = readdirSync(join(ROOT, 'dist/console')).filter((name) => name !== 'index.html');
  const { paths } = find('Ingress', 'console').spec.rules[0].http;

  expect(Object.fromEntries(paths.map(({ path, pathType }) => [path, pathType]))).toEqual({
    '/': 'Exact',
    '/api': 'Prefix',
    ...Object.fromEntries(files.map((name) => [`/${name}`, 'ImplementationSpecific'])),
  });
});

it('makes routes in place of Ingresses for a Gateway, and has it verify the pods', async () => {
  const parentRefs = [{ name: 'public', namespace: 'edge' }];
  const ingress = {
    grpc: { host: 'agents.example', parentRefs },
    console: { host: 'console.example', parentRefs },
  };
  const { all, find } = await render({ ingress });
  const [grpc, http] = [find('GRPCRoute', 'grpc').spec, find('HTTPRoute', 'console').spec];
  const namesOf = (wanted) =>
    all.filter(({ kind }) => kind === wanted).map(({ metadata }) => metadata.name);

  expect(namesOf('Ingress')).toEqual([]);
  expect(grpc).toMatchObject({ parentRefs, hostnames: ['agents.example'] });
  expect(grpc.rules).toContainEqual({
    matches: [{ method: { service: 'entente.naming.v1.NamingService' } }],
    backendRefs: [{ name: 'entente-naming', port: 50051 }],
  });
  expect(http.rules.map(({ matches }) => matches[0].path).slice(0, 2)).toEqual([
    { type: 'Exact', value: '/' },
    { type: 'PathPrefix', value: '/api' },
  ]);
  expect(new Set(namesOf('BackendTLSPolicy'))).toEqual(
    new Set([...grpc.rules, ...http.rules].map(({ backendRefs }) => backendRefs[0].name)),
  );
  expect(find('BackendTLSPolicy', 'console').spec.validation).toEqual({
    hostname: 'entente-console.default.svc.cluster.local',
    caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'entente-ca' }],
  });
});

it("takes the cluster's keys from another address, and sends no token there", async () => {
  const kubernetes = { issuer: 'https://oidc.example/7', jwks: 'https://oidc.example/7/keys' };
  const { find } = await render({ logins: { kubernetes } });

  expect(parse(find('ConfigMap', 'logins').data['principals.yaml']).issuers).toEqual([
    { name: 'k8s', audience: 'entente', ...kubernetes },
  ]);
});

it.each([
  ['', 'entente-metrics', ['token']],
  ['own', 'own', undefined],
])(
  'gives the scraper and each service one token, with tokenSecret "%s"',
  async (tokenSecret, name, made) => {
    const { all, find, envOf, podOf } = await render({
      monitoring: { tokenSecret, serviceMonitor: { enabled: true } },
    });

    const [{ authorization }] = find('ServiceMonitor', 'tasks').spec.endpoints;
    expect(authorization).toEqual({ credentials: { name, key: 'token' } });
    expect(envOf('tasks').ENTENTE_METRICS_TOKEN_FILE).toBe('/etc/entente/metrics/token');
    expect(podOf('tasks').volumes).toContainEqual({
      name: 'metrics',
      secret: expect.objectContaining({ secretName: name }),
    });
    const [setup] = all.find(({ kind }) => kind === 'Job').spec.template.spec.containers;
    expect(JSON.parse(setup.env[0].value).random[name]).toEqual(made);
  },
);

it('runs no job where all secrets are given', async () => {
  const { all, envOf, find } = await render({
    secrets: { existingSecret: 'own' },
    database: { url: 'postgres://db/entente' },
    tls: { source: 'existing' },
  });

  expect(all.filter(({ metadata }) => metadata.name.includes('setup'))).toEqual([]);
  expect(envOf('naming').ENTENTE_DATABASE_URL.secretKeyRef.name).toBe(
    find('Secret', 'database-url').metadata.name,
  );
});

it('annotates the Services, for ingress controllers that look there', async () => {
  const { find } = await render({
    defaults: { serviceAnnotations: { protocol: 'h2' } },
    services: { console: { serviceAnnotations: { protocol: 'tls' } } },
  });

  expect(find('Service', 'naming').metadata.annotations).toEqual({ protocol: 'h2' });
  expect(find('Service', 'console').metadata.annotations).toEqual({ protocol: 'tls' });
});

it('keeps names apart and short enough under the longest release name', async () => {
  const { all } = await render({}, 'r'.repeat(53));
  const names = all.map(({ kind, metadata }) => `${kind}/${metadata.name}`);

  expect(new Set(names).size).toBe(names.length);
  expect(all.filter(({ metadata }) => metadata.name.length > 63)).toEqual([]);
});

it.each([
  ['host:5000/entente', 'host:5000/entente:0.1.0'],
  ['host:5000/entente:mine', 'host:5000/entente:mine'],
  ['host/entente@sha256:ab', 'host/entente@sha256:ab'],
])('takes the repository %s for the image %s', async (repository, image) => {
  const { podOf } = await render({ image: { repository } });

  expect(podOf('naming').containers[0].image).toBe(image);
});

it.each([
  ['postgres://u:1@db:6432/e?sslmode=require', [5432, 6432]],
  ['postgres://u:1@db/e', [5432]],
  ['postgres://[::1]:5433', [5432, 5433]],
])('lets the services reach %s', async (url, ports) => {
  const { find } = await render({ database: { url } });

  expect(find('NetworkPolicy', 'transport').spec.egress).toContainEqual({
    ports: ports.map((port) => ({ port })),
  });
});

it('takes a rule that gives each namespace its space', async () => {
  const rule = { match: 'k8s:system:serviceaccount:*:*', space: '$1', names: ['*'] };

  const { find } = await render({ logins: { principals: [rule] } });

  expect(parse(find('ConfigMap', 'logins').data['principals.yaml']).principals).toContainEqual(
    rule,
  );
});

it.each([
  [{ image: { repository: 'entente:1', tag: '2' } }, 'has a tag already'],
  [{ defaults: { settings: { 'max-message-size': '32MB' } } }, 'max-message-size'],
  [{ services: { gateway: { settings: { 'kqml-hold': 30 } } } }, 'kqml-hold'],
  [{ defaults: { resources: { limit: { memory: '2Gi' } } } }, 'limit'],
  [{ ingress: { grpc: { parentRefs: [{ name: 'public' }] } } }, 'give ingress.grpc.host'],
  [{ ingress: { door: { host: 'https://a.example' } } }, 'ingress/door/host'],
  [{ image: {} }, 'give image.repository'],
  [{ legasy: {} }, 'legasy'],
  [{ logins: { kubernetes: { jwks: 'https://oidc.example/keys' } } }, 'logins.kubernetes.issuer'],
  [{ defaults: { settings: { 'max-agent': 1 } } }, 'max-agent'],
  [{ defaults: { settings: { secure: false } } }, 'the chart sets secure'],
  [{ legacy: { networks: ['everyone'] } }, 'legacy/networks/0'],
  [{ database: { url: 'postgres://db', existingSecret: 'db' } }, 'not both'],
])('refuses %j', async (values, cause) => {
  await expect(render(values)).rejects.toThrow(cause);
});

it("gives the gateway legacy agents' skills, and restarts it when they change", async () => {
  const skills = [{ agent: 'a', name: 'b', description: 'c', template: '(tell :content "$x")' }];
  const chart = await render({ legacy: { skills } });

  expect(parse(chart.find('ConfigMap', 'legacy-skills').data['skills.json'])).toEqual({ skills });
  expect(chart.envOf('gateway').ENTENTE_LEGACY_SKILLS).toBe(
    '/etc/entente/legacy-skills/skills.json',
  );
  expect(chart.podOf('gateway').containers[0].volumeMounts).toContainEqual(
    expect.objectContaining({ mountPath: '/etc/entente/legacy-skills' }),
  );
  const { annotations } = chart.find('Deployment', 'gateway').spec.template.metadata;
  expect(annotations).toHaveProperty('checksum/legacy-skills');
});
