// The official SDK's own server, in memory, with an agent that answers with what it was sent.
import type { AddressInfo } from 'node:net';
import { AgentCard, Task } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { jsonRpcHandler, UserBuilder } from '@a2a-js/sdk/server/express';
import express from 'express';

const card = AgentCard.fromJSON({
  name: 'echo',
  supportedInterfaces: [{ protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
});
const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), {
  // One event, which is the least that it can be given.
  execute({ taskId: id, contextId, userMessage }, bus) {
    const status = { state: 'TASK_STATE_COMPLETED' };
    const task = Task.fromJSON({ id, contextId, status, artifacts: [{ artifactId: 'result' }] });
    task.artifacts[0]!.parts = userMessage.parts;
    bus.publish(AgentEvent.task(task));
    bus.finished();
    return Promise.resolve();
  },
  cancelTask: () => Promise.resolve(),
});

const server = express()
  .use(jsonRpcHandler({ requestHandler, userBuilder: UserBuilder.noAuthentication }))
  .listen(0, '127.0.0.1', () =>
    process.send!(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`),
  );
process.once('disconnect', () => process.exit());
