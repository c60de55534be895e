import type { Registry } from 'prom-client';

/**
 * Several registries as one page, where a metric's lines must be together and be described once.
 * `Registry.merge` refuses a name that two of them have.
 */
export async function mergedMetrics(registries: Registry[]): Promise<string> {
  const families = new Map<string, string[]>();
  for (const page of await Promise.all(registries.map((registry) => registry.metrics())))
    for (const family of page.trim().split('\n\n').filter(Boolean)) {
      const [help, type, ...samples] = family.split('\n');
      if (!families.has(type!)) families.set(type!, [help!, type!]);
      families.get(type!)!.push(...samples);
    }
  return `${[...families.values()].map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
