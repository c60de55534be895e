import { MessageChannel, type MessagePort } from 'node:worker_threads';

let closedPort: MessagePort | undefined;

/**
 * Frees these now, and leaves them empty. The collector would let tens of megabytes gather first, and
 * then collect the whole heap. Nothing else may be using them.
 */
export function freeBuffers(buffers: ArrayBuffer[]): void {
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  // Node 20 has no `ArrayBuffer.transfer`, but what is transferred to a closed port is dropped.
  if (buffers.length > 0) closedPort.postMessage(undefined, buffers);
}
