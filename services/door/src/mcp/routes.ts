// MCP by HTTP, at /mcp/SPACE. Plain /mcp is the token's space, or in open mode `default`. There are
// no sessions, so any replica takes any request.
import { DEFAULT_SPACE, denied, invalid } from '@entente/contracts';
import { messageOf, onAbort, shown, StatusError } from '@entente/contracts';
import { createServer, SkillTools } from '@entente/mcp';
import type { PageHandler } from '@entente/runtime';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler } from '@modelcontextprotocol/server';
import type { Request, Response } from 'express';
import type { Door } from '../door.js';
import { Admission, COPIES } from '../http/admission.js';
import { bodyReader } from '../http/body.js';
import { callerOf } from '../http/callers.js';
import { closingOf, doorInto, type Front } from '../http/front.js';
import { exposedAgents, outsideCaller } from './exposed-agents.js';
import { refuse } from './refusals.js';

export function createHandler(front: Front): PageHandler {
  const { home } = front;
  const readBody = bodyReader(home.settings.maxDoorRequestSize);
  const skillsByDoor = new WeakMap<Door, SkillTools>();

  function skillsOf(door: Door): SkillTools {
    if (!skillsByDoor.has(door)) skillsByDoor.set(door, new SkillTools(exposedAgents(door)));
    return skillsByDoor.get(door)!;
  }

  async function serve(request: Request, response: Response): Promise<void> {
    const closing = closingOf(response);
    const named = request.path.replace(/^\/mcp\/?|\/$/g, '');
    const { origin, space = named || DEFAULT_SPACE } = await callerOf(
      home,
      request,
      response,
      'mcp',
    );
    if (named && named !== space) throw denied(`this token is good only in the space ${space}`);
    const admission = new Admission(`${space} ${origin.agent}`, home.settings.maxDoorCalls);
    onAbort(closing, admission.release);
    const door = await doorInto(front, space, closing);
    if (!door) throw new StatusError('NOT_FOUND', `there is no space ${shown(space)}`);
    const bodyBytes = await readBody(request, response, admission);
    const body: unknown = request.body;
    // One would be many calls for the price of one. The protocol has dropped them.
    if (Array.isArray(body)) throw invalid('send one message in a request, not a batch');

    const skills = skillsOf(door);
    const caller = outsideCaller(door, origin);
    const handler = createMcpHandler(({ era }) =>
      createServer({
        skills,
        caller: () => Promise.resolve(caller),
        // Before the current revision, that takes a session.
        announcesChanges: era === 'modern',
        namesOutages: false,
        holdResult: (bytes) => admission.hold(bodyBytes + COPIES * bytes),
        onError: (error) => door.log.error({ cause: messageOf(error) }, 'an MCP call failed'),
      }),
    );
    if ((body as { method?: unknown } | undefined)?.method === 'subscriptions/listen') {
      // What later lists are compared with.
      await skills.list(closing);
      skills.listen(() => handler.notify.toolsChanged(), closing);
      onAbort(
        closing,
        onAbort(door.stopping, () => void handler.close()),
      );
    }
    await toNodeHandler(handler)(request, response, body);
  }

  return (request, response) =>
    serve(request, response).catch((error: unknown) => refuse(home, request, response, error));
}
