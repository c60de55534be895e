import type { Command } from 'commander';

type Load = () => Promise<{ addCommand(program: Command): void }>;

/** In the order that help lists them. */
export const COMMANDS = new Map<string, Load>([
  ['up', () => import('./commands/up.js')],
  ['serve', () => import('./commands/serve.js')],
  ['kqml', () => import('./commands/kqml.js')],
]);
