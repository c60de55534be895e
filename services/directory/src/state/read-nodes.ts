import { checkAmount, shown, StatusError } from '@entente/contracts';
import type {
  DownloadNodeResponse,
  ListNodesRequest,
  ListNodesResponse,
  ReadNodeRequest,
  ReadNodeResponse,
} from '@entente/contracts';
import { numberedPage } from '@entente/runtime';
import { checkNodeName } from './checks.js';
import { findStateId, type StateContext } from './agent-state.js';
import { readBytes } from './sql/chunks.js';
import { findNode, listNodes, type NodeRow } from './sql/nodes.js';
import type { StateOwner } from './sql/agent-states.js';

/** A gRPC client takes 4 MiB unless told otherwise. */
const MAX_READ_BYTES = 2 * 1024 * 1024;
const PIECE_BYTES = 1024 * 1024;
const MAX_ATTEMPTS = 100;

interface Reading {
  stateId: string;
  name: string;
  node: NodeRow;
  /** Where the range that was asked for ends. */
  end: number;
}

export async function readNode(
  context: StateContext,
  owner: StateOwner,
  request: ReadNodeRequest,
): Promise<ReadNodeResponse> {
  const { response, reading } = await begin(context, owner, request, MAX_READ_BYTES);
  if (reading.end - request.position <= MAX_READ_BYTES) return response;
  throw new StatusError(
    'OUT_OF_RANGE',
    `the node has ${reading.node.length} bytes, and one call reads ${MAX_READ_BYTES}; give a length, or use DownloadNode`,
  );
}

export async function* downloadNode(
  context: StateContext,
  owner: StateOwner,
  request: ReadNodeRequest,
): AsyncGenerator<DownloadNodeResponse> {
  const { response, reading } = await begin(context, owner, request, PIECE_BYTES);
  yield response;
  for (let from = request.position + PIECE_BYTES; from < reading.end; from += PIECE_BYTES) {
    if (context.stopping.aborted)
      throw new StatusError('UNAVAILABLE', 'this directory replica is stopping; try again');
    const to = Math.min(reading.end, from + PIECE_BYTES);
    const data = await readBytes(context.database, reading, from, to);
    if (!data) throw changed(request.name);
    yield { node: null, data };
  }
}

/** Reads the first piece. Nothing has been sent yet, so if the node changes it can start again. */
async function begin(
  context: StateContext,
  owner: StateOwner,
  { name, position, length }: ReadNodeRequest,
  pieceBytes: number,
): Promise<{ response: ReadNodeResponse; reading: Reading }> {
  checkNodeName(name);
  checkAmount('position', position);
  checkAmount('length', length ?? 0);
  const stateId = await findStateId(context, owner);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const node =
      stateId === undefined ? undefined : await findNode(context.database, stateId, name);
    if (!stateId || !node) throw new StatusError('NOT_FOUND', `there is no node ${shown(name)}`);
    const end = Math.min(node.length, position + (length ?? Infinity));
    const reading = { stateId, name, node, end };
    const to = Math.min(end, position + pieceBytes);
    const data = await readBytes(context.database, reading, position, to);
    const described = { name, length: node.length, version: node.version };
    if (data) return { response: { node: described, data }, reading };
  }
  throw changed(name);
}

function changed(name: string): StatusError {
  return new StatusError('ABORTED', `the node ${shown(name)} changed while it was being read`);
}

export async function listPage(
  context: StateContext,
  owner: StateOwner,
  request: ListNodesRequest,
): Promise<ListNodesResponse> {
  const { after, size } = numberedPage(request);
  const stateId = await findStateId(context, owner);
  if (stateId === undefined) return { nodes: [], nextPageToken: '' };
  const rows = await listNodes(context.database, stateId, {
    prefix: request.prefix,
    after,
    count: size,
    nameBytes: PIECE_BYTES,
  });
  const last = rows.at(-1);
  return {
    nodes: rows.map(({ name, length, version }) => ({ name: name.toString(), length, version })),
    nextPageToken: !last || last.isLast ? '' : String(last.created),
  };
}
