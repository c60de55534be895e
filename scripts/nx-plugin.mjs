// Makes an Nx project of each folder in libs/ and services/, so that a new one needs no file for Nx.
// A project.json adds to this, and nx.json says what each target's result depends on.
import { existsSync } from 'node:fs';
import { join } from 'node:path';

function projectAt(root, workspaceRoot) {
  const isDescribed = existsSync(join(workspaceRoot, root, 'project.json'));
  const [folder, name] = root.split('/');
  return {
    name,
    projectType: 'library',
    tags: isDescribed ? [] : [folder === 'services' ? 'type:service' : 'type:lib'],
    targets: {
      lint: {
        command: `eslint ${root} && depcruise ${root} --include-only "^${root}/" && prettier --check ${root}`,
      },
      typecheck: { command: `node scripts/typecheck.mjs ${root}` },
      test: { command: `vitest run --passWithNoTests ${root}/` },
    },
  };
}

export const createNodes = [
  '{libs,services}/*/src/{index,main}.ts',
  (entries, _options, { workspaceRoot }) =>
    entries.map((entry) => {
      const root = entry.replace(/\/src\/\w+\.ts$/, '');
      return [entry, { projects: { [root]: projectAt(root, workspaceRoot) } }];
    }),
];
