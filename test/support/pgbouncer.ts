import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from './free-port.js';
import { NOBODY } from './postgres.js';

/** A throw-away PgBouncer on loopback, in front of the database at the URL. */
export async function startPgBouncer(
  databaseUrl: string,
  mode: 'session' | 'transaction',
): Promise<{ url: string; stop: () => Promise<void> }> {
  const url = new URL(databaseUrl);
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'entente-pgbouncer-'));
  chmodSync(folder, 0o755);
  const password = url.password && ` password=${url.password}`;
  const settings = [
    '[databases]',
    `* = host=${url.hostname} port=${url.port} user=${url.username}${password}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    `pool_mode = ${mode}`,
  ];
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'));
  const pooler = spawn('pgbouncer', [join(folder, 'pgbouncer.ini')], {
    // It refuses to run as root.
    ...(process.getuid?.() === 0 && { uid: NOBODY, gid: NOBODY, cwd: folder }),
    env: { PATH: `${process.env.PATH}${delimiter}/usr/sbin` },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  await new Promise<void>((resolve, reject) => {
    pooler.stderr.on(
      'data',
      (text: Buffer) => /process up/.test((log += String(text))) && resolve(),
    );
    pooler.once('error', reject).once('exit', () => reject(new Error(`PgBouncer ended: ${log}`)));
  });
  url.host = `127.0.0.1:${port}`;
  return {
    url: url.href,
    async stop() {
      if (pooler.kill('SIGKILL')) await once(pooler, 'exit');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
