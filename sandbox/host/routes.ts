import type { AppFunction } from './core-api';
import { expandSettings } from './host-json';

export interface Route {
  target: AppFunction;
  /** The path's parameters, when the request is this route's. */
  match(method: string, path: string): Record<string, string> | undefined;
  /** Of two routes that both match, the one with the lower rank wins. */
  rank: string;
}

const CONSTRAINTS = new Map([
  ['int', '-?\\d+'],
  ['alpha', '[a-z]+'],
]);

const escapeRegExp = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');

function compileSegment(segment: string): { source: string; rank: number } {
  const [, star, name, constraint, optional = ''] =
    /^\{(\*{0,2})(\w+)(?::(\w+))?(\?)?\}$/.exec(segment) ?? [];
  if (name === undefined && !segment.includes('{')) return { source: `/${escapeRegExp(segment)}`, rank: 0 };
  const pattern = constraint === undefined ? '[^/]+' : CONSTRAINTS.get(constraint);
  if (name === undefined || pattern === undefined) {
    throw new Error(`The local host cannot read the route segment ${segment}.`);
  }
  if (star) return { source: `(?:/(?<${name}>.*))?`, rank: 3 };
  return { source: `(?:/(?<${name}>${pattern}))${optional}`, rank: constraint ? 1 : 2 };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function compileRoute(target: AppFunction, prefix: string): Route {
  const template = expandSettings(target.trigger.route ?? target.name);
  if (/^(admin|runtime)/i.test(template)) {
    throw new Error('The specified route conflicts with one or more built in routes.');
  }
  const segments = `${prefix}/${template}`.split('/').filter(Boolean).map(compileSegment);
  const regExp = new RegExp(`^${segments.map(({ source }) => source).join('')}/?$`, 'i');
  const methods = target.trigger.methods?.map((method) => method.toUpperCase());
  return {
    target,
    rank: segments.map(({ rank }) => rank).join(''),
    match(method, path) {
      const match = methods?.includes(method) === false ? null : regExp.exec(path);
      if (!match) return undefined;
      const groups = Object.entries<string | undefined>(match.groups ?? {});
      return Object.fromEntries(groups.flatMap(([name, value]) => (value ? [[name, decode(value)]] : [])));
    },
  };
}
