// Has a built release write its data: node test/upgrade/write-fixture.mjs CHECKOUT FOLDER MODE [URL]
// MODE is open or secure. With the URL of an empty database, FOLDER gets a dump and not SQLite files.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';

const [checkout, folder, mode, url] = process.argv.slice(2);
const isSecure = mode === 'secure';
const data = mkdtempSync(join(tmpdir(), 'entente-fixture-'));
const command = resolve(checkout, 'dist/entente.js');
const FOR_AGES = ['max-dead-letter-age', 'idempotency-window', 'commitment-retention'];
const PORTS = ['grpc', 'http', 'kqml', 'casa', 'jatlite-registrar', 'jatlite-router'];

// Every process believes that it is 2020, so the data is years old wherever it is opened.
const shift = Date.parse('2020-01-01') - Date.now();
const shifter = `const Real = Date; globalThis.Date = class extends Real {
  constructor(...given) { super(...(given.length ? given : [Date.now()])); }
  static now() { return Real.now() + ${shift}; }
  static [Symbol.hasInstance](value) { return value instanceof Real; } };`;
const oldClock = `data:text/javascript,${encodeURIComponent(shifter)}`;
await import(oldClock);
const { connect, kqml, RejectMessage } = await import(resolve(checkout, 'dist/agent.js'));

async function up(nodeFlags, flags) {
  const ports = PORTS.flatMap((name) => [`--${name}-port`, '0']);
  const child = spawn(
    process.execPath,
    [...nodeFlags, command, 'up', '--json', ...ports, ...flags],
    {
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  process.on('exit', () => child.kill('SIGKILL'));
  const end = (signal) => child.kill(signal) && once(child, 'close');
  return { ...JSON.parse(await once(child.stdout, 'data')), end };
}

const flags = ['--data', data, ...FOR_AGES.flatMap((name) => [`--${name}`, '36500d'])];
if (url) flags.push('--database-url', url);
if (isSecure) {
  // TLS goes by the real date, so its certificate comes from a run on the real clock.
  await (await up([], ['--data', join(data, 'now'), '--secure'])).end('SIGTERM');
  const files = { cert: 'server.pem', key: 'server.key', ca: 'ca.pem' };
  for (const [flag, file] of Object.entries(files))
    flags.push(`--tls-${flag}`, join(data, 'now/tls', file));
  flags.push('--secure');
  process.env.ENTENTE_CREDENTIALS = join(data, 'admin');
}
const platform = await up(['--import', oldClock], flags);
process.env.ENTENTE_SERVER = `127.0.0.1:${platform.grpcPort}`;
const run = (...args) =>
  execFileSync(process.execPath, ['--import', oldClock, command, ...args], { encoding: 'utf8' });
async function until(isSo) {
  while (!(await isSo())) await setTimeout(50);
}

const description = { type: 'shop', attributes: { town: 'Bath' } };
const [ada, bob, eve, vault] = await Promise.all(
  ['ada', 'bob', 'eve', 'vault'].map((name) =>
    connect({ name, ...(name === 'bob' && { description }) }),
  ),
);
bob.join('traders');
bob.subscribe('(tell &key :content (price . *))', () => {});
bob.on('request', () => 'done');
bob.on('achieve', () => Promise.reject(new RejectMessage('not wanted')));
await bob.start();
await ada.ask({ receiver: 'bob', content: 'weigh' });
await ada.send({ receiver: 'bob', performative: 'achieve', content: 'unwanted' });
await until(() => run('dead-letters', 'list').includes('unwanted'));
await bob.state.put('journal', Buffer.alloc(70_000, Buffer.from([0, 1, 255])));
await bob.state.setProperty('runs', 3);
const promise = await bob.commitments.create({
  creditor: 'ada',
  act: 'deliver',
  dueAt: new Date('2100-01-01'),
});
await bob.close();

const contents = ['é😀 "\0"', { list: [1, null] }, Buffer.from([0, 255]), kqml`(a "b")`, undefined];
for (const content of contents) await ada.send({ receiver: 'bob', content });
await ada.send({ receiver: 'traders', content: 'to the group' });
await ada.send('(tell :content (price 1))');
const receipt = await ada.send({ receiver: 'bob', content: 'once' }, { idempotencyKey: 'order-1' });

writeFileSync(
  join(data, 'rules.yaml'),
  'deny:\n  - name: no-eve\n    sender: eve\nauthorise:\n  - name: ada\n    sender: ada\n',
);
run('proxy', 'protect', 'vault', '--rules', join(data, 'rules.yaml'));
await ada.send({ receiver: 'vault', content: 'let in' });
await eve.send({ receiver: 'vault', content: 'kept out' });
await until(() => run('proxy', 'audit').includes('no-eve'));

const registrar = connectTcp(platform.jatliteRegistrarPort, '127.0.0.1');
for (const message of [
  '(register-agent :sender Jat :receiver RouterRegistrar :password secret)',
  '(whoiam :sender Jat :receiver RouterRegistrar :message-method MessageRouter :content (contact-information :host null :port -1))',
]) {
  registrar.write(`${message}\x04`);
  await once(registrar, 'data');
}
await ada.send({ receiver: 'Jat', content: 'stored' });
await until(() => run('commitments', 'list').includes('fulfilled'));

const names = isSecure ? JSON.parse(run('names', 'list', '--json')) : [];
await Promise.all([ada, eve, vault].map((agent) => agent.close()));
// One of the two leaves SQLite's logs to be recovered.
await platform.end(isSecure ? 'SIGTERM' : 'SIGKILL');

mkdirSync(folder, { recursive: true });
const save = (name, bytes) =>
  writeFileSync(join(folder, `${name}.gz`), gzipSync(bytes, { level: 9 }));
if (url)
  save('dump.sql', execFileSync('pg_dump', ['--inserts', '--no-owner', '--no-privileges', url]));
else
  for (const name of readdirSync(data))
    if (/\.sqlite(-wal)?$/.test(name)) save(name, readFileSync(join(data, name)));
const told = { receipt, promise: promise.id, names: names.map(({ name, id }) => ({ name, id })) };
writeFileSync(join(folder, 'told.json'), `${JSON.stringify(told)}\n`);
rmSync(data, { recursive: true });
process.exit(0);
