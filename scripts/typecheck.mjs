// `tsc` for the files in one project's folder, so that no project needs a tsconfig.json for that.
import { resolve, sep } from 'node:path';
import ts from 'typescript';

const folder = resolve(process.argv[2]);
const configs = [
  'tsconfig.json',
  ...ts.sys.readDirectory(folder, ['.json'], [], ['*/tsconfig.json']),
];

for (const config of configs) {
  const { fileNames, options, errors } = ts.getParsedCommandLineOfConfigFile(config, {}, ts.sys);
  const own = fileNames.filter((file) => resolve(file).startsWith(folder + sep));
  const program = ts.createProgram(own, options);
  const faults = own.flatMap((file) =>
    ts.getPreEmitDiagnostics(program, program.getSourceFile(file)),
  );
  if (errors.length + faults.length === 0) continue;
  console.error(ts.formatDiagnostics([...errors, ...faults], ts.createCompilerHost(options)));
  process.exitCode = 1;
}
