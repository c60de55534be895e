import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { start } from '../deploy/support/run.mjs';
import { Postgres } from '../support/postgres.js';
import { childVariables, ENTENTE, Replica } from '../support/replica.js';

const [OLD, NEW] = ['127.0.0.2', '127.0.0.3'];
const SERVER = 'transport.test:50051';
const PATH = `${process.env.PATH}:/usr/sbin`;

/** A network with only loopback, and this file for /etc/hosts. Gives the way to run a program in it. */
async function createNamespace(hosts) {
  const script = 'ip link set lo up && mount --bind "$0" /etc/hosts && echo ready && exec cat';
  const holder = spawn('unshare', ['-r', '--net', '--mount', 'sh', '-c', script, hosts], {
    env: { PATH },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void holder.kill('SIGKILL'));
  const [said] = await Promise.race([once(holder.stdout, 'data'), once(holder, 'close')]);
  expect(String(said), 'this test needs user namespaces, and iproute2').toBe('ready\n');
  return ['nsenter', `--target=${holder.pid}`, '-U', '--preserve-credentials', '--net', '--mount'];
}

it('leaves an address that drops packets for the new one, and is not ready meanwhile', async () => {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const hosts = join(location.folder, 'hosts');
  writeFileSync(hosts, `${OLD} transport.test\n`);
  const inside = await createNamespace(hosts);
  const run = (...command) =>
    execFileSync(inside[0], [...inside.slice(1), ...command], { env: { PATH }, encoding: 'utf8' });
  // A socket file is reached from any network.
  chmodSync(location.folder, 0o777);
  const postgres = await Postgres.create([`unix_socket_directories=${location.folder}`]);
  onTestFinished(() => postgres.remove());
  const databaseUrl = `postgres://entente@/postgres?host=${location.folder}&port=${postgres.port}`;
  const entente = [...inside, process.execPath, ENTENTE];
  async function serve(service, host) {
    const settings = { host, grpcPort: 50051, httpPort: 8080, databaseUrl, transport: SERVER };
    const replica = new Replica([...entente, 'serve', service], settings);
    onTestFinished(() => replica.end('SIGKILL'));
    await replica.start();
    return replica;
  }
  function client(...args) {
    const program = start([...entente, ...args, '--server', SERVER], { env: childVariables({}) });
    onTestFinished(() => void program.child.kill('SIGKILL'));
    return program;
  }
  const send = (text) => client('send', '--as', 'ada', `(tell :receiver ada :content ${text})`);
  const readiness = () =>
    ['127.0.0.4', '127.0.0.5'].map(
      (host) =>
        run(
          'bash',
          '--norc',
          '-c',
          `exec 3<>/dev/tcp/${host}/8080; printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3`,
        ).split(' ')[1],
    );
  const slowly = { interval: 250 };
  const old = await serve('transport', OLD);
  await Promise.all([serve('commitment', '127.0.0.4'), serve('directory', '127.0.0.5')]);
  await send('before').ended;
  const listener = client('listen', '--as', 'ada');
  await expect.poll(() => listener.stdout).toContain('before');
  expect(readiness()).toEqual(['200', '200']);

  run('nft', `add table ip t; add chain ip t c { type filter hook input priority 0; }`);
  run('nft', `add rule ip t c ip daddr ${OLD} drop; add rule ip t c ip saddr ${OLD} drop`);
  await old.end('SIGKILL');
  const unanswered = send('lost');

  // The name changes only once the agent and both services are dialling the old address.
  await expect.poll(() => unanswered.stderr).toContain('no Entente platform answers');
  const dialling = () =>
    run('ss', '-H', '-t', 'state', 'syn-sent', 'dst', OLD).split('\n').length - 1;
  await expect.poll(dialling, slowly).toBeGreaterThanOrEqual(3);
  await expect.poll(readiness, slowly).toEqual(['503', '503']);
  await serve('transport', NEW);
  writeFileSync(hosts, `${NEW} transport.test\n`);
  send('after');

  await expect.poll(() => listener.stdout).toContain('after');
  await expect.poll(readiness, slowly).toEqual(['200', '200']);
  await postgres.stop('crash');
  await expect.poll(readiness, slowly).toEqual(['503', '503']);
});
