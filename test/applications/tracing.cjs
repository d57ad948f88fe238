// Loaded before an application. It prints each server span, and the span that a handler is within.
const { trace } = require('@opentelemetry/api');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');

const done = async () => {};
function onEnd(span) {
  const {
    'http.target': target,
    'url.path': path = target,
    'http.status_code': code,
    'http.response.status_code': status = code,
  } = span.attributes;
  console.log(
    `@@${JSON.stringify({ name: 'span', value: { path, status, traceId: span.spanContext().traceId } })}`,
  );
}

new NodeTracerProvider({
  spanProcessors: [{ onStart() {}, onEnd, forceFlush: done, shutdown: done }],
}).register();
new HttpInstrumentation().enable();
globalThis.activeTraceId = () => trace.getActiveSpan()?.spanContext().traceId;
