// Writes libs/contracts/src/generated: TypeScript types and compiled forms for the protos.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import protobuf from 'protobufjs';
import { generateCodecs } from './generate-codecs.mjs';
import { generateServices } from './generate-services.mjs';

const require = createRequire(import.meta.url);
const out = 'libs/contracts/src/generated';
const run = (script, ...args) => execFileSync(process.execPath, [require.resolve(script), ...args]);
const protos = readdirSync('proto', { recursive: true }).filter((file) => file.endsWith('.proto'));

rmSync(out, { recursive: true, force: true });
// These options must match the loader's, in libs/contracts/src/definitions.ts.
run(
  '@grpc/proto-loader/build/bin/proto-loader-gen-types.js',
  ...['--longs=Number', '--enums=String', '--defaults', '--includeComments'],
  ...['--inputTemplate=%s__Input', '--outputTemplate=%s'],
  ...['--grpcLib=@grpc/grpc-js', '--importFileExtension=.js', `--outDir=${out}`],
  ...['--includeDirs', 'proto', '--', ...protos],
);

const types = readdirSync(`${out}/entente`, { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => `./entente/${file.replaceAll('\\', '/').replace(/ts$/, 'js')}`);
writeFileSync(`${out}/types.ts`, types.map((file) => `export type * from '${file}';\n`).join(''));

// Compiled ahead, so that no program parses .proto files when it starts.
const root = new protobuf.Root();
root.resolvePath = (_, file) => `proto/${file}`;
writeConstant('schema', 'SCHEMA_JSON: string', JSON.stringify(root.loadSync(protos)));
writeFileSync(`${out}/codecs.ts`, generateCodecs(root));
writeFileSync(`${out}/services.ts`, generateServices(root));

// Reflection serves buf's descriptors, which keep the files, field names and comments as written.
// Those that proto-loader makes have map fields that other languages' clients reject.
const files = [];
for (const input of ['.', 'node_modules/grpc-health-check/proto']) {
  const set = protobuf.Reader.create(
    run('@bufbuild/buf/bin/buf', 'build', input, '--as-file-descriptor-set', '-o', '-'),
  );
  while (set.pos < set.len) files.push(set.skip(1).bytes().toString('base64'));
}
writeConstant('descriptors', 'FILE_DESCRIPTORS: string[]', files);

function writeConstant(file, declaration, value) {
  writeFileSync(`${out}/${file}.ts`, `export const ${declaration} = ${JSON.stringify(value)};\n`);
}
