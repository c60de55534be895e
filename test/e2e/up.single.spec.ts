import { once } from 'node:events';
import { connect } from 'node:net';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { entente } from '../support/programs.js';

const FREE_PORTS = ['grpc', 'kqml', 'casa', 'http'].flatMap((name) => [`--${name}-port`, '0']);

async function up(args, env) {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  return entente(
    ['up', '--data', location.folder, '--log-level', 'error', ...FREE_PORTS, ...args],
    env,
  );
}

it('prints its ports as one line of JSON once they all answer, and exits with 0 on SIGINT', async () => {
  const { child, output, ended } = await up(['--json']);
  await expect.poll(() => output.stdout).toMatch(/\n$/);
  const ports = JSON.parse(output.stdout);

  expect(Object.keys(ports)).toEqual(['grpcPort', 'kqmlPort', 'casaPort', 'httpPort']);
  for (const port of Object.values(ports))
    await once(
      connect(port, '127.0.0.1').on('error', () => {}),
      'connect',
    );
  child.kill('SIGINT');
  expect(await ended).toEqual({ status: 0, stdout: `${JSON.stringify(ports)}\n`, stderr: '' });
});

it('gives a one-line cause for each port that is in use, and for a data folder that is', async () => {
  const { settings } = (await startPlatform()).transports[0];
  for (const name of ['grpc', 'kqml', 'casa', 'http']) {
    const port = settings[`${name}Port`];
    const stderr = `entente: port ${port} on 127.0.0.1 is in use; stop what holds it, or choose another with --${name}-port\n`;
    expect(await (await up([`--${name}-port`, `${port}`, '--log-level', 'info'])).ended).toEqual({
      status: 1,
      stdout: '',
      stderr,
    });
  }
  const stderr = expect.stringMatching(
    /^entente: the data folder .* is in use by another Entente platform.*\n$/,
  );
  expect(await (await up(['--data', settings.data])).ended).toEqual({
    status: 1,
    stdout: '',
    stderr,
  });
});

it.each([
  [['--kqml-hold', '5'], {}, /invalid --kqml-hold "5": expected a duration/],
  [[], { ENTENTE_MAX_MESSAGE_SIZE: 'lots' }, /invalid ENTENTE_MAX_MESSAGE_SIZE "lots"/],
  [['--grpc-port', '70000'], {}, /--grpc-port "70000": expected a whole number from 0 to 65535/],
  [
    ['--database-url', 'mysql://me:secret@db'],
    {},
    /^entente: invalid --database-url: expected a URL that starts with postgres:\/\/ or postgresql:\/\/\n$/,
  ],
  [['--host', '0.0.0.0'], {}, /not a loopback address.*--insecure/],
  [['--no-such-flag'], {}, /unknown option/],
])('exits with 2 and names the setting, given %j %j', async (args, env, cause) => {
  expect(await (await up(args, env)).ended).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(cause),
  });
});

it('says that a service on its own needs PostgreSQL', async () => {
  expect(await entente(['serve', 'transport']).ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('needs --database-url'),
  });
});
