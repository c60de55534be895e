import type { Receipt, SendResult, StatusError } from '@entente/contracts';

export function refused({ code, message }: StatusError): SendResult {
  return { refusal: { code, message } };
}

/** A stored answer holds runs: the messages of a batch mostly differ only in their rising ids. */
type Run =
  | [firstId: number, acceptedAtMs: number, receiverCount: number, length: number]
  | [code: string, message: string];

export function encodeResults(results: readonly SendResult[]): string {
  const runs: Run[] = [];
  for (const { receipt, refusal } of results) {
    const last = runs.at(-1);
    if (!receipt) runs.push([refusal!.code, refusal!.message]);
    else if (last?.length === 4 && continues(last, receipt)) last[3]++;
    else runs.push([Number(receipt.messageId), receipt.acceptedAtMs, receipt.receiverCount, 1]);
  }
  return JSON.stringify(runs);
}

function continues(
  [firstId, acceptedAtMs, receiverCount, length]: [number, number, number, number],
  receipt: Receipt,
): boolean {
  return (
    firstId + length === Number(receipt.messageId) &&
    acceptedAtMs === receipt.acceptedAtMs &&
    receiverCount === receipt.receiverCount
  );
}

export function decodeResults(text: string): SendResult[] {
  return (JSON.parse(text) as Run[]).flatMap((run): SendResult[] => {
    if (run.length === 2) return [{ refusal: { code: run[0], message: run[1] } }];
    const [firstId, acceptedAtMs, receiverCount, length] = run;
    return Array.from({ length }, (_, index) => ({
      receipt: { messageId: String(firstId + index), acceptedAtMs, receiverCount },
    }));
  });
}
