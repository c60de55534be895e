// An A2A agent outside the platform: the official server, on loopback.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { AgentCard, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { Message } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import {
  agentCardHandler,
  jsonRpcHandler,
  restHandler,
  UserBuilder,
} from '@a2a-js/sdk/server/express';
import express from 'express';
import { onTestFinished } from 'vitest';

/** @param work Gets each message with the means to answer it. What it returns completes the task. */
export async function outsideAgent(
  work = ({ text }) => `echo ${text}`,
  { binding = 'JSONRPC', version = '1.0', streaming = true, host = '127.0.0.1' } = {},
) {
  const agent = {
    url: '',
    skills: [{ id: 'echo', name: 'Echo', description: 'Says it back' }],
    /** What it has been sent, as JSON. */
    messages: [],
    cancelled: [],
    requests: [],
    methods: () => agent.requests.map(({ body }) => body?.method),
    /** Answers a request in the server's place, or calls `next`. */
    intercept: (_request, _response, next) => next(),
    async stop() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
    start: () => once(server.listen(port, host), 'listening'),
  };
  const contexts = new Map();
  const said = (text) => ({ messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text }] });
  const setStatus = (bus, taskId, state, text) => {
    const status = { state: `TASK_STATE_${state}`, message: text && said(text) };
    const update = { taskId, contextId: contexts.get(taskId), status };
    bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(update)));
  };
  const executor = {
    async execute({ userMessage, taskId, contextId, task }, bus) {
      const message = Message.toJSON(userMessage);
      const { text } = message.parts[0];
      agent.messages.push({ ...message, taskId, contextId });
      contexts.set(taskId, contextId);
      if (text === 'bare')
        return bus.publish(AgentEvent.message(Message.fromJSON({ ...said('no task'), contextId })));
      const status = { state: 'TASK_STATE_SUBMITTED' };
      bus.publish(AgentEvent.task(task ?? Task.fromJSON({ id: taskId, contextId, status })));
      const artifact = (parts, append = false) => {
        const update = { taskId, contextId, append, artifact: { artifactId: 'a', parts } };
        bus.publish(AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON(update)));
      };
      const set = (state, words) => setStatus(bus, taskId, state, words);
      const result = await work({ text, message, isAnswer: Boolean(task), set, artifact });
      if (result === undefined) return;
      if (result) artifact(typeof result === 'string' ? [{ text: result }] : result);
      set('COMPLETED');
    },
    async cancelTask(taskId, bus) {
      agent.cancelled.push(taskId);
      setStatus(bus, taskId, 'CANCELED');
    },
  };
  const app = express();
  const server = app.listen(0, host);
  await once(server, 'listening');
  const { port } = server.address();
  onTestFinished(() => void server.close().closeAllConnections());
  agent.url = `http://${host}:${port}/`;
  const card = () =>
    AgentCard.fromJSON({
      ...{ name: 'Outsider', description: 'Lives elsewhere', version: '2.0' },
      ...{ capabilities: { streaming }, skills: agent.skills },
      supportedInterfaces: [
        { url: `${agent.url}a2a`, protocolBinding: binding, protocolVersion: version },
      ],
    });
  const requestHandler = new DefaultRequestHandler(card(), new InMemoryTaskStore(), executor);
  const legacyCompat = { enabled: version === '0.3' };
  const options = { requestHandler, userBuilder: UserBuilder.noAuthentication, legacyCompat };
  app.use(express.json({ type: ['json', '+json'], limit: '16mb' }), (request, response, next) => {
    agent.requests.push(request);
    // A server of that version knows nothing of the header.
    if (version === '0.3' && request.path.endsWith('.json')) delete request.headers['a2a-version'];
    agent.intercept(request, response, next);
  });
  const agentCardProvider = async () => card();
  app.use('/.well-known/agent-card.json', agentCardHandler({ agentCardProvider, legacyCompat }));
  app.use('/a2a', binding === 'JSONRPC' ? jsonRpcHandler(options) : restHandler(options));
  return agent;
}
