import { formatTraceparent, parseTraceparent } from '@entente/contracts';
import { ROOT_CONTEXT, SpanStatusCode, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import type { Tracer } from './tracer.js';

const EXPORT_TIMEOUT_MS = 3000;

export function otlpTracer(serviceName: string, endpoint: string, ratio: number): Tracer {
  const exporter = new OTLPTraceExporter({
    url: `${endpoint.replace(/\/$/, '')}/v1/traces`,
    timeoutMillis: EXPORT_TIMEOUT_MS,
  });
  const provider = new BasicTracerProvider({
    // OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES win over our own name.
    resource: resourceFromAttributes({ 'service.name': serviceName }).merge(
      detectResources({ detectors: [envDetector] }),
    ),
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(ratio) }),
    spanProcessors: [new BatchSpanProcessor(exporter, { scheduledDelayMillis: 1000 })],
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
