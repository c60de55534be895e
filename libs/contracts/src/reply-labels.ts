const SDK_LABEL = /^(ask-[\da-f]{16})-\d{1,16}$/i;

/** The private inbox that a label leads to, if the SDK made the label. */
export function inboxOfLabel(label: string): string | undefined {
  return SDK_LABEL.exec(label)?.[1]?.toLowerCase();
}
