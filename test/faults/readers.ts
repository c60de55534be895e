import {
  InboxReader,
  Producer,
  SignatureCheck,
  type Connection,
  type Received,
} from '@entente/client';
import { valueText } from '@entente/contracts';
import { REJECT_ME, type Scene } from './senders.js';

/** Reads an inbox on a connection of its own, recording all it sees, and can be made to crash. */
export class RecordingReader {
  /** What made it stop, if anything but `stop` did. */
  failure: Error | undefined;
  #end: (() => void) | undefined;

  constructor(
    private readonly scene: Scene,
    private readonly connectAs: (name: string) => Connection,
    private readonly inbox: string,
    private readonly isShared: boolean,
  ) {}

  /** Begins a new life. The one before ends with no goodbye, and its last acknowledgements may not leave. */
  restart(): void {
    this.stop();
    const { history, tick } = this.scene;
    const { inbox } = this;
    const { transport, proxy, close } = this.connectAs(inbox);
    const producer = new Producer(transport);
    const readerSince = tick();
    let isOver = false;

    const see = (one: Received): void => {
      const { position, message } = one;
      const text = valueText(message.envelope.content);
      const [key = '', wish] = text.split(' ', 2);
      const isRejected = wish === REJECT_ME;
      history.deliveries.push({
        inbox,
        reader: `${inbox}@${readerSince}`,
        readerSince,
        position,
        key,
        text,
        messageId: message.id,
        acceptedAtMs: message.acceptedAtMs,
        isRejected,
        isSigned: Boolean(message.signature),
        at: tick(),
      });
      const done = (error: unknown): void =>
        void (error || history.acknowledgements.push({ inbox, position, at: tick() }));
      reader.settle([one], isRejected ? 'OUTCOME_REJECT' : 'OUTCOME_ACKNOWLEDGE', '', { done });
    };
    const onEnd = (error: Error): void => void (isOver || (this.failure = error));
    const reader = new InboxReader(transport, producer, {
      request: {
        agent: inbox,
        mode: this.isShared ? 'READ_MODE_SHARED' : 'READ_MODE_TAKE_OVER',
        maxMessages: this.isShared ? 20 : 500,
      },
      signatures: new SignatureCheck(proxy, inbox, { report: () => {} }),
      onMail: (mail) => mail.forEach(see),
      onEnd,
    });
    reader.open().catch(onEnd);
    this.#end = () => {
      isOver = true;
      void producer.close(0);
      reader.abandon();
      close();
    };
  }

  stop(): void {
    this.#end?.();
  }
}
