/** A task's request is labelled with this, a hyphen and the task's id. */
export const TASK_LABEL = 'entente-task';

const NUMBERED_TASK_LABEL = new RegExp(`^${TASK_LABEL}-([1-9]\\d{0,15})$`, 'i');

/** The id of the task whose request has this label, if it is one's. */
export function taskOfLabel(label: string): string | undefined {
  return NUMBERED_TASK_LABEL.exec(label)?.[1];
}
