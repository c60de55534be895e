import type { Command } from 'commander';
import { addDecisionCommands } from './decisions.js';
import { addProtectionCommands } from './protections.js';

export function addCommand(program: Command): void {
  const proxy = program.command('proxy').description('put a guard in front of an agent');
  addProtectionCommands(proxy);
  addDecisionCommands(proxy);
}
