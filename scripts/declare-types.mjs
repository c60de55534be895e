// Writes the type declarations of the package's entries to dist/types. `tsc` does the checking.
import { readFileSync, rmSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const OUT = 'dist/types';
const read = (file) => JSON.parse(readFileSync(file, 'utf8'));
const { compilerOptions } = read('tsconfig.base.json');

/** libs/kqml/src/index.ts is declared in dist/types/kqml/src/index.d.ts. */
const entries = Object.values(read('package.json').exports)
  .filter(({ types }) => types)
  .map(({ types }) => types.replace(`./${OUT}`, 'libs').replace(/d\.ts$/, 'ts'));

/** The workspace's aliases mean nothing to whoever installs the package. */
function withRelativeImports(file, text) {
  return text.replace(/(?<=from ['"]|import\(")@entente\/[\w/]+/g, (alias) => {
    const target = compilerOptions.paths[alias][0].replace('./libs', OUT).replace(/ts$/, 'js');
    return `./${relative(dirname(file), resolve(target)).replaceAll('\\', '/')}`;
  });
}

const { options } = ts.parseJsonConfigFileContent(
  {
    files: entries,
    compilerOptions: {
      ...compilerOptions,
      noEmit: false,
      noCheck: true,
      declaration: true,
      emitDeclarationOnly: true,
      stripInternal: true,
      rootDir: 'libs',
      outDir: OUT,
    },
  },
  ts.sys,
  process.cwd(),
);
rmSync(OUT, { recursive: true, force: true });
const { diagnostics } = ts
  .createProgram(entries, options)
  .emit(undefined, (file, text) => ts.sys.writeFile(file, withRelativeImports(file, text)));
if (diagnostics.length > 0) {
  console.error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  process.exitCode = 1;
}
