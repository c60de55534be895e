import type { Command } from 'commander';
import { clientCommand, type ClientOptions } from '../client/options.js';

export function addCommand(program: Command): void {
  clientCommand(program, 'mcp')
    .description('serve the agents as MCP tools, on standard input and output')
    // Only now, so that help does not load the MCP packages.
    .action(async (options: ClientOptions) => (await import('../mcp-stdio.js')).serve(options));
}
