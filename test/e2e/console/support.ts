import { connect, type ConnectOptions } from '@entente/agent';
import type { Browser, BrowserContextOptions, Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { launchBrowser, visit } from '../../support/browser.js';
import { ConsoleClient } from '../../support/console-client.js';
import { Deployment, type DeploymentOptions } from '../../support/deployment.js';
import { entente } from '../../support/programs.js';

/** One browser for a file. Each page that it opens fails its test if it has had a fault. */
export function sharedBrowser() {
  let browser: Browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());
  return async function open(url: string, options?: BrowserContextOptions) {
    const { page, faults } = await visit(browser, url, options);
    page.setDefaultTimeout(20_000);
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail') console.error(await page.locator('body').innerText());
      await page.close();
      expect(faults).toEqual([]);
    });
    return page;
  };
}

/** One `entente up` for a file, whose tests keep apart by using names of their own. */
export function sharedConsole(
  options: () => DeploymentOptions | Promise<DeploymentOptions> = () => ({}),
) {
  let deployment: Deployment;
  beforeAll(async () => {
    deployment = await Deployment.create({ shape: 'single', secure: false, ...(await options()) });
    await deployment.start();
  });
  afterAll(() => deployment.remove());
  return {
    get deployment() {
      return deployment;
    },
    get url() {
      return new ConsoleClient(deployment).url;
    },
    async agent(name?: string, more: ConnectOptions = {}) {
      const agent = await connect({ ...deployment.access, name, onError() {}, ...more });
      onTestFinished(() => agent.close({ graceMs: 100 }));
      return agent;
    },
    /** Runs a command, and gives its JSON. */
    async run(...args: string[]) {
      const { stdout, stderr, status } = await entente([...args, '--json'], deployment.env).ended;
      if (status !== 0) throw new Error(stderr);
      return JSON.parse(stdout);
    },
  };
}

export const textOf = (locator: Locator) =>
  expect.poll(async () => (await locator.allInnerTexts()).join(' | ').replace(/\s+/g, ' '));
export const buttonOf = (within: Page | Locator, name: string) =>
  within.getByRole('button', { name, exact: true });
export const click = (within: Page | Locator, name: string) => buttonOf(within, name).click();
export const goTo = (page: Page, name: string) =>
  page.getByRole('link', { name, exact: true }).first().click();
export const panelOf = (page: Page) => page.getByRole('region', { name: 'Details' });
export const arrowsOf = (page: Page) => page.locator('.arrow');
export const editorOf = (page: Page) => page.getByRole('textbox', { name: 'Message' });
