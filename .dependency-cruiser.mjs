// `npm run lint:circles`: no source file may import itself by way of others, even for a type.
export default {
  forbidden: [{ name: 'no-circular', severity: 'error', from: {}, to: { circular: true } }],
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    includeOnly: '^(libs|services|test|scripts|examples)/',
    exclude: ['\\.spec\\.ts$', '^libs/contracts/src/generated/'],
    skipAnalysisNotInRules: true,
  },
};
