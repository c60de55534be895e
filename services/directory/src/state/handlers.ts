import { checkAmount, type StateHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';
import { checkNodeName, ownerOf } from './checks.js';
import { changeProperties, parseProperties } from './properties.js';
import { downloadNode, listPage, readNode } from './read-nodes.js';
import { changeState, emptyState, findStateId, type StateContext } from './agent-state.js';
import { loadProperties } from './sql/nodes.js';
import { uploadNode } from './upload.js';
import { removeNode, writeNode } from './write-nodes.js';

/** `ownerOf` then lets in only the holder of the name. */
export const STATE_RULES: Rules<StateHandlers> = {
  writeNode: 'any credential',
  uploadNode: 'any credential',
  readNode: 'any credential',
  downloadNode: 'any credential',
  listNodes: 'any credential',
  deleteNode: 'any credential',
  deleteState: 'any credential',
  getProperties: 'any credential',
  setProperties: 'any credential',
};

export function stateHandlers(context: StateContext): StateHandlers {
  return {
    async writeNode(request, call) {
      const { agent, name, data: source, append, position, requestId: id } = request;
      const owner = ownerOf(agent, call);
      checkNodeName(name);
      checkAmount('position', position ?? 0);
      const place = position ?? (append ? 'append' : 'replace');
      const written = await changeState(context, owner, { kind: 'write', id }, (change) =>
        writeNode(change, request, { place, source }),
      );
      return { node: { name, ...written } };
    },

    async *uploadNode(requests, call) {
      yield { node: await uploadNode(context, requests, call) };
    },

    readNode: async (request, call) => readNode(context, ownerOf(request.agent, call), request),

    async *downloadNode(request, call) {
      yield* downloadNode(context, ownerOf(request.agent, call), request);
    },

    listNodes: async (request, call) => listPage(context, ownerOf(request.agent, call), request),

    async deleteNode(request, call) {
      const owner = ownerOf(request.agent, call);
      checkNodeName(request.name);
      return changeState(context, owner, { kind: 'delete', id: request.requestId }, (change) =>
        removeNode(change, request),
      );
    },

    deleteState: async ({ agent, requestId: id }, call) =>
      changeState(context, ownerOf(agent, call), { kind: 'empty', id }, async (change) => {
        const existed = change.state.nodes > 0 || change.state.bytes > 0;
        await emptyState(change.transaction, change.state);
        return { existed };
      }),

    async getProperties({ agent, keys }, call) {
      const stateId = await findStateId(context, ownerOf(agent, call));
      const all = stateId ? parseProperties(await loadProperties(context.database, stateId)) : [];
      const wanted = new Set(keys);
      return { properties: all.filter(({ key }) => wanted.size === 0 || wanted.has(key)) };
    },

    setProperties: async ({ agent, changes, requestId: id }, call) =>
      changeState(context, ownerOf(agent, call), { kind: 'properties', id }, (change) =>
        changeProperties(change, changes),
      ),
  };
}
