import type { IncomingMessage, ServerResponse } from 'node:http';
import express, { type Request, type Response } from 'express';

const app = express().disable('x-powered-by').disable('etag');

/** The same two objects, with Express's methods. An app with no routes only adds those. */
export function withExpress(
  request: IncomingMessage,
  response: ServerResponse,
): Promise<[Request, Response]> {
  const pair: [Request, Response] = [request as Request, response as Response];
  return new Promise((resolve) => void app(...pair, () => resolve(pair)));
}
