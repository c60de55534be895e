import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { startPlatform } from '../../support/platform.js';
import { entente, ROOT } from '../../support/programs.js';
import { newPath } from './support.js';

const run = promisify(execFile);

/** A MIT KDC on loopback, which every process that the test starts will use. */
async function startRealm(folder) {
  const address = `127.0.0.1:${await freePort()}`;
  const config = join(folder, 'krb5.conf');
  await writeFile(
    config,
    `[libdefaults]
     default_realm = TEST
     dns_lookup_kdc = false
     dns_lookup_realm = false
     dns_canonicalize_hostname = false
     qualify_shortname = ""
     [kdcdefaults]
     kdc_listen = ${address}
     kdc_tcp_listen = ${address}
     [realms]
     TEST = {
       kdc = ${address}
       database_name = ${folder}/principals
       key_stash_file = ${folder}/stash
     }\n`.replace(/^ +/gm, ''),
  );
  const variables = {
    KRB5_CONFIG: config,
    KRB5_KDC_PROFILE: config,
    KRB5_KTNAME: join(folder, 'keytab'),
    KRB5CCNAME: join(folder, 'tickets'),
    KRB5RCACHEDIR: folder,
    PATH: `${process.env.PATH}:/usr/sbin`,
  };
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  await run('kdb5_util', ['create', '-s', '-P', 'master']);
  for (const principal of ['entente/localhost', 'ann']) {
    await run('kadmin.local', ['addprinc', '-randkey', principal]);
    await run('kadmin.local', ['ktadd', '-k', variables.KRB5_KTNAME, principal]);
  }
  const kdc = spawn('krb5kdc', ['-n'], { stdio: 'ignore' });
  onTestFinished(() => void kdc.kill('SIGKILL'));
  await once(kdc, 'spawn');
}

it('logs in by Kerberos, and says so if there is no ticket', async () => {
  const folder = await newPath('.');
  await startRealm(folder);
  const principals = join(folder, 'principals.yaml');
  await writeFile(principals, "principals: [{ match: 'kerberos:ann@TEST', names: [ann] }]");
  const settings = { principals, kerberosService: 'entente@localhost' };
  const platform = await startPlatform(settings, undefined, { secure: true });
  const env = {
    ...platform.env,
    ENTENTE_CREDENTIALS: await newPath(),
    ENTENTE_CA_FILE: join(platform.credentials, 'ca.pem'),
  };
  const login = () => entente(['login', '--kerberos-service', 'entente@localhost'], env).ended;

  expect(await login()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot log in to entente@localhost by Kerberos'),
  });
  await vi.waitFor(() => run('kinit', ['-k', 'ann']), { timeout: 20_000 });

  expect(await login()).toMatchObject({ status: 0, stdout: 'logged in as kerberos:ann@TEST\n' });
  const sent = entente(['send', '--as', 'ann', '(tell :receiver ann)'], env);
  expect(await sent.ended).toMatchObject({ status: 0 });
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
