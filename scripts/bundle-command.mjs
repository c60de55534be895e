// Bundles the `entente` command into one script, with the packages that most runs load, and has V8
// compile it ahead. Each of the two saves about a fifth of a start's processor time, and
// test/deploy/command.single.spec.ts fails if either stops working.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const SCRIPT = 'dist/command.js';
/** These are native, read files of their own, or are seldom needed. They stay in node_modules. */
const EXTERNAL = [
  '@grpc/proto-loader',
  '@grpc/reflection',
  '@modelcontextprotocol/node',
  '@modelcontextprotocol/server',
  '@opentelemetry/exporter-trace-otlp-http',
  '@opentelemetry/resources',
  '@opentelemetry/sdk-trace-base',
  '@photostructure/sqlite',
  'ajv',
  'ajv-formats',
  'express',
  'grpc-health-check',
  'kerberos',
  'pg-native',
  'yaml',
  'zod',
];

/** @param options Those of every bundle. */
export async function bundleCommand(options) {
  const { outputFiles, metafile } = await build({
    ...options,
    entryPoints: ['services/cli/src/main.ts'],
    outfile: SCRIPT,
    write: false,
    metafile: true,
    format: 'cjs',
    // A script has no `import`, so services/cli/src/launch.ts gives it what it needs instead.
    supported: { 'dynamic-import': false },
    banner: { js: '(function (require, importMeta) {' },
    footer: { js: '})' },
    define: { ...options.define, 'import.meta': 'importMeta' },
    external: EXTERNAL,
  });
  writeFileSync(SCRIPT, toAscii(outputFiles[0].text));
  writeFileSync('dist/command.licences.txt', licencesOf(Object.keys(metafile.inputs)));
  // The help loads every command, so the cache holds the code that runs as they load.
  const saveCache = `const { cache, script } = await import('./dist/entente.js');
    process.on('exit', () => fs.writeFileSync(cache, script.createCachedData()));`;
  execFileSync(process.execPath, ['--input-type=module', '-e', saveCache, 'entente', '--help'], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
}

/** V8 keeps ASCII text in half the memory. */
function toAscii(code) {
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return code.replace(/[\u0080-\uffff]/g, escape);
}

function licencesOf(inputs) {
  const folders = inputs.flatMap(
    (path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const notices = [...new Set(folders)].sort().map((folder) => {
    const read = (file) => readFileSync(`${folder}/${file}`, 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const files = readdirSync(folder);
    const terms = files.filter((file) => /^(licen[cs]e|notice|copyright)/i.test(file)).map(read);
    // A few have their licence only at the end of the README.
    if (terms.length === 0) {
      const readme = read(files.find((file) => /^readme/i.test(file)));
      terms.push(readme.slice(Math.max(0, readme.search(/^#+ licen[cs]e/im))));
    }
    return [`${name} ${version} (${license})`, ...terms].join('\n\n');
  });
  return ['command.js includes these packages.', ...notices].join(`\n\n${'='.repeat(80)}\n`);
}
