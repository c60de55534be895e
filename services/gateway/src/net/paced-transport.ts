import { Wakeup, envelopeBytes, onAbort, type Transport } from '@entente/contracts';
import { PROCESS_MEMORY } from '@entente/runtime';

/**
 * The transport, for a reader whose mail goes to a socket. It is handed mail only while the process
 * has memory for it.
 *
 * @param whenWritten Calls back once the mail handed over so far has been written, or never will be.
 */
export function pacedByMemory(
  transport: Transport,
  whenWritten: (done: () => void) => void,
): Transport {
  const receiveMessages: Transport['receiveMessages'] = async function* (request, options) {
    const granted = new Wakeup();
    const signal = options?.signal;
    const forgetSignal = onAbort(signal, granted.notify);
    try {
      for await (const response of transport.receiveMessages(request, options)) {
        const share = PROCESS_MEMORY.legacy.share(granted.notify);
        share.holdOrQueue(
          response.deliveries.reduce(
            (sum, { message }) => sum + envelopeBytes(message!.envelope!),
            0,
          ),
        );
        while (share.isWaiting && !signal?.aborted) await granted.wait();
        try {
          if (signal?.aborted) return;
          yield response;
        } finally {
          whenWritten(() => share.release());
        }
      }
    } finally {
      forgetSignal();
    }
  };
  return Object.create(transport, { receiveMessages: { value: receiveMessages } }) as Transport;
}
