import { pages, type Exposure } from '@entente/contracts';
import type { Command } from 'commander';
import { clientCommand, withPlatform, type ClientOptions } from '../client/options.js';
import { printList, printResult, timeOf } from '../client/output.js';

export function addCommand(program: Command): void {
  clientCommand(program, 'expose')
    .description('make an agent reachable by A2A and by MCP over HTTP, and print its address')
    .argument('<name>', 'the agent')
    .option('--raw', 'send a legacy agent whatever callers say, and not only its declared skills')
    .action(expose);
  clientCommand(program, 'unexpose')
    .description("end an agent's exposure")
    .argument('<name>', 'the agent')
    .action(unexpose);
  clientCommand(program, 'exposures').description('list the agents that are exposed').action(list);
}

function expose(name: string, options: ClientOptions & { raw?: boolean }): Promise<void> {
  return withPlatform(options, async ({ door }) => {
    const { exposure } = await door.exposeAgent({ name, isRaw: options.raw });
    await printResult(options.json, toJson(exposure!), exposure!.url);
  });
}

function unexpose(name: string, options: ClientOptions): Promise<void> {
  return withPlatform(options, async ({ door }) => {
    await door.unexposeAgent({ name });
    await printResult(options.json, { name, exposed: false }, `${name} is no longer exposed`);
  });
}

function list(options: ClientOptions): Promise<void> {
  return withPlatform(options, ({ door }) => {
    const listed = pages((pageToken) => door.listExposures({ pageToken }));
    return printList(options.json, listed, (page) => page.exposures, toJson, {
      NAME: ({ name }) => name,
      STATE: ({ hasLapsed, isRaw }) => (hasLapsed ? 'lapsed' : isRaw ? 'raw' : 'exposed'),
      URL: ({ url }) => url,
    });
  });
}

function toJson({ name, url, isRaw, hasLapsed, exposedAtMs }: Exposure): object {
  return { name, url, raw: isRaw, lapsed: hasLapsed, exposedAt: timeOf(exposedAtMs) };
}
