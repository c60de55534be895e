import type { Command } from 'commander';
import { addAdministration } from '../names/administration.js';
import { addCreate } from '../names/create.js';
import { addHolding } from '../names/holding.js';
import { addLookUp } from '../names/look-up.js';

export function addCommand(program: Command): void {
  const names = program.command('names').description('names, credentials and delegations');
  for (const add of [addCreate, addLookUp, addHolding, addAdministration]) add(names);
}
