import { formatTraceparent, parseTraceparent } from '@entente/contracts';

const EXPORT_TIMEOUT_MS = 3000;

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
  const [api, { OTLPTraceExporter }, resources, sdk] = await Promise.all([
    import('@opentelemetry/api'),
    import('@opentelemetry/exporter-trace-otlp-http'),
    import('@opentelemetry/resources'),
    import('@opentelemetry/sdk-trace-base'),
  ]);
  const { ROOT_CONTEXT, SpanStatusCode, trace } = api;
  const { detectResources, envDetector, resourceFromAttributes } = resources;
  const exporter = new OTLPTraceExporter({
    url: `${endpoint.replace(/\/$/, '')}/v1/traces`,
    timeoutMillis: EXPORT_TIMEOUT_MS,
  });
  const provider = new sdk.BasicTracerProvider({
    // OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES win over our own name.
    resource: resourceFromAttributes({ 'service.name': serviceName }).merge(
      detectResources({ detectors: [envDetector] }),
    ),
    sampler: new sdk.ParentBasedSampler({ root: new sdk.TraceIdRatioBasedSampler(ratio) }),
    spanProcessors: [new sdk.BatchSpanProcessor(exporter, { scheduledDelayMillis: 1000 })],
  });
  const tracer = provider.getTracer('entente');
  return {
    start(name, parent, startTime) {
      const parentSpan = parseTraceparent(parent);
      const context = parentSpan ? trace.setSpanContext(ROOT_CONTEXT, parentSpan) : ROOT_CONTEXT;
      const span = tracer.startSpan(
        name,
        { startTime, attributes: { 'messaging.system': 'entente' } },
        context,
      );
      if (!span.isRecording()) return undefined;
      return {
        traceparent: formatTraceparent(span.spanContext()),
        end(attributes = {}, error) {
          if (error) span.setStatus({ code: SpanStatusCode.ERROR, message: error.message });
          span.setAttributes(attributes).end();
        },
      };
    },
    // A collector that is away must not turn a clean stop into a failure.
    close: () => provider.shutdown().catch(() => {}),
  };
}
