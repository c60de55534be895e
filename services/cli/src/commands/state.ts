import { isUtf8 } from 'node:buffer';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import type { Property, State } from '@entente/agent';
import { CasaFile, type CasaProperty } from '@entente/casa';
import type { Access } from '@entente/client';
import { messageOf, pages, shown } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import type { Command } from 'commander';
import { clientCommand, withAccess, withAgent, type ClientOptions } from '../client/options.js';
import {
  counted,
  print,
  printJsonArray,
  printLines,
  printResult,
  printTable,
  shortened,
} from '../client/output.js';

const EXPORT_ATTEMPTS = 5;

type Options = ClientOptions & { replace?: boolean; property?: boolean };

interface Counts {
  nodes: number;
  properties: number;
}

export function addCommand(program: Command): void {
  const group = program
    .command('state')
    .description("look at an agent's saved state, or copy it from or to a CASA file");
  const command = (name: string): Command =>
    clientCommand(group, name).hook('preAction', (self) => {
      if (self.opts<Options>().as) return;
      throw new UsageError(`say whose state: entente state ${name} --as NAME`);
    });
  command('list')
    .description('list the nodes and properties of the agent given by --as')
    .action(listState);
  command('get')
    .description("print a node's bytes as they are, or else the value of the property of that name")
    .argument('<name>', 'as listed')
    .option('--property', 'the property, even if a node has its name')
    .action(getState);
  command('import')
    .argument('<file>', 'a .casa file')
    .description("copy the file's nodes and properties into the state of the agent given by --as")
    .option('--replace', 'then delete those that the file does not have')
    .action(importState);
  command('export')
    .argument('<file>', 'a .casa file')
    .description('write the state of the agent given by --as; an old file is kept as FILE.bak')
    .action(exportState);
}

/** Through `withAccess`, which refuses a pattern where `connect` would make an agent of it. */
function withState(
  options: Options,
  use: (state: State, access: Access) => Promise<void>,
): Promise<void> {
  return withAccess(options, (access) => withAgent(options, ({ state }) => use(state, access)));
}

function listState(options: Options): Promise<void> {
  return withState(options, async (state) => {
    const nodes = await state.list();
    const properties = [...(await state.getProperties())];
    const items = [
      ...nodes.map((node) => ({ kind: 'node', ...node })),
      ...properties.map(([name, property]) => propertyJson(name, property)),
    ];
    const rows = [
      ...nodes.map(({ name, length }) => [name, 'node', counted(length, 'byte')]),
      ...properties.map(([name, { type, value }]) => [name, type, shortened(String(value), 200)]),
    ];
    if (options.json) await printJsonArray([items]);
    else await printTable(['NAME', 'TYPE', 'VALUE'], [rows]);
  });
}

function getState(name: string, options: Options): Promise<void> {
  return withState(options, async (state) => {
    const isNode = !options.property && (await state.length(name)) !== undefined;
    if (isNode && options.json) {
      const data = (await state.get(name)) ?? Buffer.alloc(0);
      const content = isUtf8(data)
        ? { text: data.toString() }
        : { base64: data.toString('base64') };
      return printLines([JSON.stringify({ kind: 'node', name, length: data.length, ...content })]);
    }
    if (isNode) return printNode(state.getStream(name));
    const property = (await state.getProperties()).get(name);
    if (!property)
      throw new Error(
        `${options.as} has no ${options.property ? '' : 'node or '}property ${shown(name)}`,
      );
    return printResult(options.json, propertyJson(name, property), String(property.value));
  });
}

/** A terminal would obey control characters, so it gets escaped lines of text. */
async function printNode(pieces: AsyncIterable<Buffer>): Promise<void> {
  if (process.stdout.isTTY)
    for await (const line of createInterface(Readable.from(pieces))) await printLines([line]);
  else for await (const piece of pieces) await print(piece);
}

/** JSON has no exact 64-bit integers, NaN or Infinity, so those are text. */
function propertyJson(name: string, { type, value }: Property): object {
  const isText = type === 'long' || (typeof value === 'number' && !Number.isFinite(value));
  return { kind: 'property', name, type, value: isText ? String(value) : value };
}

async function importState(path: string, options: Options): Promise<void> {
  // All of it is checked before the platform is called.
  const file = await CasaFile.load(path);
  const properties = propertiesOf(file, path);
  const names = file
    .list()
    .map(({ name }) => name)
    .filter((name) => name !== CasaFile.PROPERTIES_NODE);
  await withState(options, async (state) => {
    const dropped = options.replace ? [...(await state.getProperties()).keys()] : [];
    const changes = new Map<string, Property | undefined>(properties);
    for (const key of dropped) if (!changes.has(key)) changes.set(key, undefined);
    await state.setProperties(changes);
    for (const [done, name] of names.entries())
      await state.put(name, file.get(name)).catch((cause: unknown) => {
        const progress = `imported the properties and ${done} of ${counted(names.length, 'node')}`;
        throw new Error(`${progress}, then stopped: ${messageOf(cause)}`, { cause });
      });
    if (options.replace)
      for (const { name } of await state.list()) if (!file.has(name)) await state.delete(name);
  });
  await report('imported', { nodes: names.length, properties: properties.size }, options);
}

function propertiesOf(file: CasaFile, path: string): Map<string, Property> {
  try {
    return new Map(
      [...file.getProperties()].map(([key, one]) => [
        key,
        one.type === 'String' ? { type: 'string', value: one.value } : one,
      ]),
    );
  } catch (cause) {
    throw new Error(`${path}: ${messageOf(cause)}`, { cause });
  }
}

function exportState(path: string, options: Options): Promise<void> {
  return withState(options, async (state, access) => {
    const fillAtOneMoment = async (file: CasaFile): Promise<Counts> => {
      for (let attempt = 0; attempt < EXPORT_ATTEMPTS; attempt++) {
        const before = await readVersions(access, options.as!);
        const counts = await fill(file, state);
        if (isDeepStrictEqual(before, await readVersions(access, options.as!))) return counts;
      }
      throw new Error(
        `the state changed during each of ${EXPORT_ATTEMPTS} tries, so nothing was written; stop or suspend the agent first`,
      );
    };
    const counts = await CasaFile.update(path, fillAtOneMoment, { backup: true });
    await report('exported', counts, options);
  });
}

/** Any write changes these, since no version is given out twice. */
async function readVersions({ state }: Access, agent: string): Promise<number[]> {
  const { properties } = await state.getProperties({ agent });
  const versions = properties.map(({ version }) => version);
  for await (const { nodes } of pages((pageToken) => state.listNodes({ agent, pageToken })))
    versions.push(...nodes.map(({ version }) => version));
  return versions;
}

async function fill(file: CasaFile, state: State): Promise<Counts> {
  if (file.deleteAll()) file.defragment();
  const properties = [...(await state.getProperties())].map(
    ([key, one]): [string, CasaProperty] => [
      key,
      one.type === 'string' ? { type: 'String', value: one.value } : one,
    ],
  );
  if (properties.length > 0) file.setProperties(properties);
  let nodes = 0;
  for (const { name } of await state.list()) {
    const data = await state.get(name);
    if (!data) continue;
    // In a CASA file, only emptying a node makes an empty one.
    if (data.length === 0) file.put(name, Buffer.alloc(1));
    file.put(name, data);
    nodes++;
  }
  return { nodes, properties: properties.length };
}

function report(verb: string, counts: Counts, { json }: Options): Promise<void> {
  const properties = `${counts.properties} ${counts.properties === 1 ? 'property' : 'properties'}`;
  return printResult(json, counts, `${verb} ${counted(counts.nodes, 'node')} and ${properties}`);
}
