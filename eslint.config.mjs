import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import globals from 'globals';
import typescript from 'typescript-eslint';

const mayImport = {
  'type:lib': ['type:lib'],
  'type:server-lib': ['type:lib', 'type:server-lib'],
  'type:service': ['type:lib', 'type:server-lib'],
  'type:assembly': ['type:lib', 'type:server-lib', 'type:service'],
  'type:test': ['type:lib', 'type:server-lib', 'type:service', 'type:assembly'],
};

export default typescript.config(
  { ignores: ['dist', '.nx', 'libs/contracts/src/generated', 'fixtures/toy-service'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    plugins: { '@nx': nx },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_' },
      ],
      '@nx/enforce-module-boundaries': [
        'error',
        {
          // The command line loads a service only when it has to run it.
          checkDynamicDependenciesExceptions: ['@entente/**'],
          depConstraints: Object.entries(mayImport).map(([sourceTag, tags]) => ({
            sourceTag,
            onlyDependOnLibsWithTags: tags,
          })),
        },
      ],
    },
  },
  {
    files: ['{libs,services}/*/src/**/*.ts'],
    rules: {
      'no-restricted-properties': [
        'error',
        { object: 'AbortSignal', property: 'any', message: 'It leaks. Use abortingWith.' },
      ],
    },
  },
  {
    files: [
      '{libs,services}/*/src/**/*.ts',
      'services/console/page/**/*.{ts,tsx}',
      'test/{bench,faults,support}/**/*.ts',
    ],
    ignores: ['**/*.spec.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
);
