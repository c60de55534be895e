const PAGE_KEYS = ['ArrowUp', 'ArrowDown', 'PageUp', 'PageDown', 'Home', 'End'];

/** The keys that work wherever the focus is, unless something is being typed. */
export function onShortcut(event: KeyboardEvent, viewLinks: string[]): void {
  const { key, ctrlKey, metaKey, altKey } = event;
  const target = event.target as Element;
  const isTyping = target.closest('input:not([type=checkbox]), textarea, select, dialog');
  if (isTyping || ctrlKey || metaKey || altKey) return;
  if (PAGE_KEYS.includes(key) || (key === ' ' && !target.closest('button, input, summary')))
    return passToView(event, target);
  const link = /^\d$/.test(key) ? viewLinks[Number(key) - 1] : undefined;
  if (link) location.hash = link;
  else if (key === '/')
    document.querySelector<HTMLElement>('main [type=search], textarea')?.focus();
  else return;
  event.preventDefault();
}

/** The view scrolls and the window does not, so the browser would give these keys to nothing. */
function passToView(event: KeyboardEvent, target: Element): void {
  if (target.closest('.panel, [role=listbox]')) return;
  const list = document.querySelector<HTMLElement>('main [role=listbox]');
  if (list) {
    event.preventDefault();
    list.focus({ preventScroll: true });
    list.dispatchEvent(new KeyboardEvent('keydown', { key: event.key, repeat: event.repeat }));
  } else if (!target.closest('.page')) {
    const page = document.querySelector<HTMLElement>('.page')!;
    page.tabIndex = -1;
    page.focus();
  }
}
