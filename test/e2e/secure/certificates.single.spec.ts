import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { createAuthority, issueCertificate } from '@entente/runtime';
import { expect, it } from 'vitest';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { agentWith, newPath } from './support.js';

it('makes its own authority in files for their owner alone, and prints the command that connects', async () => {
  const data = await newPath('my data');
  const start = async () => {
    const ports = ['grpc', 'kqml', 'casa', 'http'].flatMap((name) => [`--${name}-port`, '0']);
    const up = entente(['up', '--secure', '--data', data, ...ports]);
    await expect.poll(() => up.output.stdout).toMatch(/export .*\n/);
    const [, ENTENTE_CREDENTIALS, ENTENTE_SERVER] =
      /export ENTENTE_CREDENTIALS='(.*)' ENTENTE_SERVER=(\S+)/.exec(up.output.stdout);
    return { up, run: (...args) => entente(args, { ENTENTE_CREDENTIALS, ENTENTE_SERVER }).ended };
  };
  const first = await start();
  expect(
    await first.run('send', '--as', 'ada', '(tell :receiver ada :content "hello")'),
  ).toMatchObject({ status: 0 });
  const exposed = readdirSync(data, { recursive: true }).filter(
    (file) => file !== 'lock' && statSync(join(data, file)).mode & 0o077,
  );
  expect(exposed).toEqual([]);
  first.up.child.kill('SIGKILL');
  await first.up.ended;

  expect((await (await start()).run('listen', '--as', 'ada', '--count', '1')).stdout).toContain(
    '"hello"',
  );
});

it("serves the operator's certificate, reloads it, and keeps it when the files go bad", async () => {
  const authority = await createAuthority();
  const [tlsCert, tlsKey, tlsCa] = await Promise.all(['cert', 'key', 'ca'].map(newPath));
  writeFileSync(tlsCa, authority.cert);
  const install = async () => {
    const { cert, key } = await issueCertificate(authority, ['127.0.0.1']);
    writeFileSync(tlsKey, key);
    writeFileSync(tlsCert, cert);
    return Array(2).fill(new X509Certificate(cert).fingerprint256);
  };
  const first = await install();
  const platform = await startPlatform({ tlsCert, tlsKey, tlsCa }, 'single', { secure: true });
  const { grpcPort, httpPort } = platform.transports[0].settings;
  const served = () =>
    Promise.all(
      [grpcPort, httpPort].map(async (port) => {
        const socket = connect({ host: '127.0.0.1', port, ca: authority.cert });
        await once(socket, 'secureConnect');
        const { fingerprint256 } = socket.getPeerCertificate();
        socket.destroy();
        return fingerprint256;
      }),
    );
  const agent = await agentWith({ ...platform.access, name: 'ada' });
  expect(await served()).toEqual(first);

  const second = await install();
  await expect.poll(served).toEqual(second);
  writeFileSync(tlsCert, 'not a certificate');

  await expect.poll(() => platform.stderr()).toMatch(/no start line.*keeping the old certificate/);
  expect(await served()).toEqual(second);
  expect(await agent.send({ receiver: 'ada' })).toMatchObject({ receiverCount: 1 });
});
