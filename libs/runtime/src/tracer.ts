export type SpanAttributes = Record<string, string | number>;

export interface Span {
  /** The W3C trace context for whatever follows from this span. */
  readonly traceparent: string;
  end(attributes?: SpanAttributes, error?: Error): void;
}

export interface Tracer {
  /**
   * Gives no span if tracing is off or the trace is not sampled. Pass `parent` on unchanged then.
   *
   * @param parent A W3C trace context, or empty to start a trace.
   */
  start(name: string, parent: string, startMs?: number): Span | undefined;
  /** Exports what is still buffered. */
  close(): Promise<void>;
}

export const NO_TRACER: Tracer = { start: () => undefined, close: () => Promise.resolve() };

/** Loads OpenTelemetry only if there is somewhere to export to. */
export async function createTracer(
  serviceName: string,
  endpoint: string,
  ratio: number,
): Promise<Tracer> {
  if (!endpoint) return NO_TRACER;
  const { otlpTracer } = await import('./otlp-tracer.js');
  return otlpTracer(serviceName, endpoint, ratio);
}
