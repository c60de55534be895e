import type { Command } from 'commander';
import type { SecretsPlan } from '../chart/secrets.js';

export function addCommand(program: Command): void {
  // Only the Helm chart's job runs it.
  program.command('chart-secrets', { hidden: true }).action(async () => {
    const plan = process.env.CHART_SECRETS;
    if (!plan) throw new Error('CHART_SECRETS is not set; this command is for the Helm chart');
    const { ensureSecrets } = await import('../chart/secrets.js');
    await ensureSecrets(JSON.parse(plan) as SecretsPlan);
  });
}
