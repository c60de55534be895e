// A2A's operations, on the tasks service. The package's own handler keeps work in one process's
// memory; this one keeps nothing, so any replica serves any task.
import { AgentCard, type StreamResponse } from '@a2a-js/sdk';
import { UnsupportedOperationError } from '@a2a-js/sdk/errors';
import type { A2ARequestHandler, ServerCallContext } from '@a2a-js/sdk/server';
import { nameKey, StatusError } from '@entente/contracts';
import { callIn, notExposed, type Call } from './call.js';
import { CAPABILITIES, interfacesAt } from './card.js';
import { HttpError, toA2aError } from './errors.js';
import { cancelTask, checkHistoryLength, describe, findTask, listTasks } from './reading.js';
import { sendMessage } from './sending.js';
import { openForMessage, openSubscription, stream, type Opening } from './streaming.js';
import { createWebhook, deleteWebhook, getWebhook, listWebhooks } from './webhook-configs.js';

/** The bindings look at a card only for what all agents here have in common. */
export const COMMON_CARD = AgentCard.fromJSON({
  capabilities: CAPABILITIES,
  supportedInterfaces: interfacesAt(''),
});

type Operation<Request, Result> = (call: Call, request: Request) => Promise<Result>;

function unary<Request, Result>(
  operation: Operation<Request, Result>,
): (request: Request, context: ServerCallContext) => Promise<Result> {
  return async (request, context) => {
    const call = callIn(context);
    try {
      const { tenant } = context;
      if (tenant && nameKey(String(tenant)) !== nameKey(call.exposed.name))
        throw notExposed(String(tenant));
      return await operation(call, request);
    } catch (error) {
      const cause = call.closing.aborted
        ? new StatusError('CANCELLED', 'the caller has hung up')
        : error;
      const told = toA2aError(cause, call.door.log);
      if (told instanceof HttpError) call.failedWith = told.statusCode;
      throw told;
    }
  };
}

function streaming<Request>(
  open: Operation<Request, Opening>,
): (
  request: Request,
  context: ServerCallContext,
) => AsyncGenerator<StreamResponse, void, undefined> {
  const guarded = unary(open);
  return (request, context) => stream(callIn(context), () => guarded(request, context));
}

export const REQUEST_HANDLER: A2ARequestHandler = {
  getAgentCard: () => Promise.resolve(COMMON_CARD),
  getAuthenticatedExtendedAgentCard: () =>
    Promise.reject(new UnsupportedOperationError('the agent has no card but its public one')),
  sendMessage: unary(sendMessage),
  sendMessageStream: streaming(openForMessage),
  resubscribe: streaming((call, { id }) => openSubscription(call, id)),
  getTask: unary(async (call, { id, historyLength }) =>
    describe(call, await findTask(call, id), checkHistoryLength(historyLength)),
  ),
  listTasks: unary(listTasks),
  cancelTask: unary((call, { id }) => cancelTask(call, id)),
  createTaskPushNotificationConfig: unary(createWebhook),
  getTaskPushNotificationConfig: unary(getWebhook),
  listTaskPushNotificationConfigs: unary(listWebhooks),
  deleteTaskPushNotificationConfig: unary(deleteWebhook),
};
