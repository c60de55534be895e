import { formatTraceparent, parseTraceparent, type Mail } from '@entente/contracts';
import {
  context,
  isSpanContextValid,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type ProxyTracerProvider,
  type Span,
  type Tracer,
  type TracerProvider,
} from '@opentelemetry/api';

const SCOPE = 'entente';

/** Undefined until the program sets up an OpenTelemetry SDK, so that no span is made in vain. */
function activeTracer(): Tracer | undefined {
  const provider: TracerProvider & Partial<ProxyTracerProvider> = trace.getTracerProvider();
  return provider.getDelegateTracer ? provider.getDelegateTracer(SCOPE) : provider.getTracer(SCOPE);
}

export function traceparentOf(span: Span | undefined): string {
  const spanContext = span?.spanContext();
  return spanContext && isSpanContextValid(spanContext) ? formatTraceparent(spanContext) : '';
}

export function activeTraceparent(): string {
  return traceparentOf(trace.getActiveSpan());
}

export function startConsumerSpan(mail: Mail, agent: string): Span | undefined {
  const tracer = activeTracer();
  if (!tracer) return undefined;
  const { performative, conversationId } = mail.envelope;
  const parent = parseTraceparent(mail.traceparent);
  const attributes = {
    'messaging.system': SCOPE,
    'messaging.operation.type': 'process',
    'messaging.destination.name': agent,
    'messaging.message.id': mail.id,
    'messaging.message.conversation_id': conversationId || undefined,
  };
  return tracer.startSpan(
    `process ${performative.toLowerCase()}`,
    { kind: SpanKind.CONSUMER, attributes },
    parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT,
  );
}

export function inSpan<T>(span: Span, run: () => T): T {
  return context.with(trace.setSpan(ROOT_CONTEXT, span), run);
}

/** Records the error's type only, since its message may quote content. */
export function markFailed(span: Span | undefined, error: unknown): void {
  span?.setStatus({ code: SpanStatusCode.ERROR });
  span?.setAttribute('error.type', error instanceof Error ? error.name : typeof error);
}
