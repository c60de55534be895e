// The package as users get it, and their surroundings.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { ROOT } from './programs.js';

const run = promisify(execFile);
const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as {
  version: string;
};

/** As in a user's shell: without the checkout's tools, or what an npm script has set for itself. */
export function userVariables(): NodeJS.ProcessEnv {
  const own = /^(ENTENTE_|npm_(?!config_)|npm_config_(local_prefix|workspaces))/;
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name))),
    PATH: process.env.PATH?.replace(/[^:]*node_modules\/\.bin:/g, ''),
    npm_config_audit: 'false',
  };
}

/** Of the build as it is, since others may be running it. Gives the tarball's path. */
export async function packEntente(folder: string): Promise<string> {
  const args = ['pack', '--ignore-scripts', `--pack-destination=${folder}`];
  await run('npm', args, { cwd: ROOT, env: userVariables() });
  return join(folder, `entente-${version}.tgz`);
}

export async function packSdk(folder: string): Promise<string> {
  await run('node', ['scripts/pack-sdk.mjs', folder], { cwd: ROOT, env: userVariables() });
  return join(folder, `entente-sdk-${version}.tgz`);
}

/** Of the files as they are now, committed or not. Gives the repository's URL. */
export async function makeRepository(folder: string): Promise<string> {
  const repository = join(folder, 'entente.git');
  const settings = ['user.name=test', 'user.email=test@example.org', 'commit.gpgsign=false'];
  const git = [`--git-dir=${repository}`, `--work-tree=${ROOT}`];
  git.push(...settings.flatMap((setting) => ['-c', setting]));
  await run('git', ['init', '--bare', repository]);
  await run('git', [...git, 'add', '--all'], { cwd: ROOT });
  await run('git', [...git, 'commit', '--quiet', '--no-verify', '--message=All files']);
  return pathToFileURL(repository).href;
}
