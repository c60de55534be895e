import { fstatSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { CasaFile } from '@entente/casa';
import type { Command } from 'commander';
import { counted, note, printLines, printTable } from '../client/output.js';

const MAX_INPUT_BYTES = 2 ** 31;

export function addCommand(program: Command): void {
  const group = program.command('file').description('read and write CASA files');
  const onFile = (name: string, description: string): Command =>
    group.command(name).description(description).argument('<file>', 'a .casa file');
  const onNode = (name: string, description: string): Command =>
    onFile(name, description).argument('<node>', "the node's name");

  onFile('ls', 'list the nodes and their lengths').option('--json', 'print JSON').action(list);
  onNode('get', 'write a node to standard output').action(get);
  onNode('put', 'replace a node by standard input, creating the file if need be').action(
    (path: string, node: string) => store('put', path, node),
  );
  onNode('append', 'add standard input to a node, creating the file if need be').action(
    (path: string, node: string) => store('append', path, node),
  );
  onNode('rm', 'delete a node').action(remove);
  onFile('defrag', 'drop free space and empty nodes, keeping the old file as FILE.bak').action(
    defragment,
  );
}

async function list(path: string, { json }: { json?: boolean }): Promise<void> {
  const nodes = (await CasaFile.load(path)).list();
  if (json) return printLines([JSON.stringify(nodes)]);
  const rows = nodes.map(({ name, length }) => [String(length), name]);
  return printTable(['BYTES', 'NODE'], Readable.from([rows]));
}

async function get(path: string, node: string): Promise<void> {
  const file = await CasaFile.load(path);
  if (!file.has(node)) throw noSuchNode(path, node);
  await pipeline(file.getStream(node), process.stdout, { end: false });
}

async function store(operation: 'put' | 'append', path: string, node: string): Promise<void> {
  // First, since the input may be slow, and other writers would wait for it.
  const data = await readInput();
  const exists = await CasaFile.update(path, (file) => {
    file[operation](node, data);
    return file.has(node);
  });
  if (!exists) note('the input was empty, so no node was created');
}

async function readInput(): Promise<Buffer> {
  // `process.stdin` would pass a folder off as empty input, and so empty the node.
  if (fstatSync(0).isDirectory()) throw new Error('cannot read standard input: it is a folder');
  const pieces: Buffer[] = [];
  let bytes = 0;
  for await (const piece of process.stdin as AsyncIterable<Buffer>) {
    if ((bytes += piece.length) >= MAX_INPUT_BYTES)
      throw new Error('the input is too large: a CASA file cannot pass 2 GiB');
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

async function remove(path: string, node: string): Promise<void> {
  const existed = await CasaFile.update(path, (file) => file.delete(node), { create: false });
  if (!existed) throw noSuchNode(path, node);
}

async function defragment(path: string): Promise<void> {
  const change = (file: CasaFile): number => {
    const before = file.list().length;
    file.defragment();
    return before - file.list().length;
  };
  const dropped = await CasaFile.update(path, change, { create: false, backup: true });
  if (dropped > 0) note(`dropped ${counted(dropped, 'empty node')}`);
}

function noSuchNode(path: string, node: string): Error {
  return new Error(`${path}: there is no node ${JSON.stringify(node)}`);
}
