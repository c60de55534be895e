/** Why a module's message is not acted on. It becomes the comment of an `error` reply. */
export class Refusal extends Error {}
