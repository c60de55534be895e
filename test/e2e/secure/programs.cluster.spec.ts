import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Kdc, REALM } from '../../support/kdc.js';
import { startPlatform } from '../../support/platform.js';
import { entente, ROOT } from '../../support/programs.js';
import { newPath } from './support.js';

const run = promisify(execFile);

it('logs in by Kerberos, and says so if there is no ticket', async () => {
  const kdc = await Kdc.start();
  onTestFinished(() => kdc.remove());
  const kerberosService = 'entente@naming.entente.test';
  const realm = { ...kdc.env, KRB5_KTNAME: kdc.keytab('entente/naming.entente.test') };
  for (const [name, value] of Object.entries(realm)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const principals = await newPath('principals.yaml');
  await writeFile(principals, `principals: [{ match: 'kerberos:ann@${REALM}', names: [ann] }]`);
  const settings = { principals, kerberosService };
  const platform = await startPlatform(settings, undefined, { secure: true });
  const env = {
    ...platform.env,
    ENTENTE_CREDENTIALS: await newPath(),
    ENTENTE_CA_FILE: join(platform.credentials, 'ca.pem'),
  };
  const login = (KRB5CCNAME) =>
    entente(['login', '--kerberos-service', kerberosService], { ...env, KRB5CCNAME }).ended;

  expect(await login(await newPath('no-tickets'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`cannot log in to ${kerberosService} by Kerberos`),
  });

  expect(await login(kdc.ticketCache('ann'))).toMatchObject({
    status: 0,
    stdout: `logged in as kerberos:ann@${REALM}\n`,
  });
  const sent = entente(['send', '--as', 'ann', '(tell :receiver ann)'], env);
  expect(await sent.ended).toMatchObject({ status: 0 });
});

it('finds the naming service from the transport, where that runs apart', async () => {
  const platform = await startPlatform({}, 'cluster', { secure: true });

  expect(
    await entente(['names', 'list'], { ...platform.env, ENTENTE_NAMING: '' }).ended,
  ).toMatchObject({
    status: 0,
    stderr: '',
  });
});

it('gives grpcurl the headers for a call', async () => {
  const platform = await startPlatform({}, 'single', { secure: true });
  const script = `grpcurl -cacert "$ENTENTE_CREDENTIALS/ca.pem" \\
    $(node dist/entente.js names headers PullMessages --as ann) \\
    -d '{"agent": "ann"}' "$ENTENTE_SERVER" entente.transport.v1.TransportService/PullMessages`;

  const { stdout } = await run('sh', ['-c', script], {
    cwd: ROOT,
    env: { ...process.env, ...platform.env },
  });

  expect(JSON.parse(stdout)).toHaveProperty('inboxId');
});
