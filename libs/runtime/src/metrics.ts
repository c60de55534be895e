import { Gauge, type Registry } from 'prom-client';

/** A gauge that is measured at each scrape. If that fails it is NaN, and the scrape goes on. */
export function addGauge(
  registry: Registry,
  name: string,
  help: string,
  measure: () => number | Promise<number>,
): void {
  const collect = async (): Promise<void> =>
    gauge.set(await Promise.resolve(measure()).catch(() => NaN));
  const gauge = new Gauge({ name, help, registers: [registry], collect });
}
