#!/usr/bin/env node
// Runs main.ts as scripts/bundle-command.mjs has bundled and compiled it.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';

type Command = (require: NodeJS.Require, meta: ImportMeta) => void;

/** From package.json, by scripts/bundle.mjs. */
declare const MANIFEST: { oldestNode: string };

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
const [oldestMajor = 0, oldestMinor = 0] = MANIFEST.oldestNode.split('.').map(Number);
if (major < oldestMajor || (major === oldestMajor && minor < oldestMinor)) {
  console.error(
    `entente: needs Node ${MANIFEST.oldestNode} or later, and ${process.execPath} is ${process.versions.node}`,
  );
  process.exit(1);
}

const filename = fileURLToPath(new URL('command.js', import.meta.url));
// V8 takes a cache from any Node with its own version number, and may then crash. So each build of
// Node looks under a name of its own, and compiles the script if nothing is there.
const build = JSON.stringify([process.platform, process.arch, process.versions, process.config]);
const buildId = createHash('sha256').update(build).digest('hex').slice(0, 12);
export const cache = new URL(`command.${buildId}.cache`, import.meta.url);
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
export const script = new Script(readFileSync(filename, 'latin1'), { filename, cachedData });
(script.runInThisContext() as Command)(createRequire(import.meta.url), import.meta);
