// The little of the DOM that the page uses. TypeScript's own DOM library is global: it would let server code
// name `document`, and would change the types of `fetch` and `setTimeout` for all of it.

export interface DomNode {
  readonly nodeName: string;
  readonly nextSibling: DomNode | null;
  textContent: string | null;
  remove(): void;
}

export interface DomElement extends DomNode {
  readonly childNodes: Iterable<DomNode>;
  readonly firstChild: DomNode | null;
  readonly dataset: Record<string, string | undefined>;
  readonly value?: string;
  readonly checked?: boolean;
  getAttribute(name: string): string | null;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  insertBefore(node: DomNode, before: DomNode | null): void;
  focus(options?: { preventScroll: boolean }): void;
}

export interface DomEvent {
  readonly target: DomElement;
  readonly key?: string;
  preventDefault(): void;
}

export interface DomDocument {
  readonly hidden: boolean;
  querySelector(selector: string): DomElement | null;
  querySelectorAll(selector: string): Iterable<DomElement>;
  createElementNS(namespace: string, tag: string): DomElement;
  createTextNode(text: string): DomNode;
  addEventListener(type: string, listener: (event: DomEvent) => void, capture?: boolean): void;
}

export interface Browser {
  readonly document: DomDocument;
  readonly location: { pathname: string; search: string };
  readonly sessionStorage: {
    getItem(name: string): string | null;
    setItem(name: string, value: string): void;
  };
  readonly history: { replaceState(state: null, unused: '', url: string): void };
}

export type Attributes = Record<string, string | number | undefined>;

/** An element as it should be. A string among its children is always text, never markup. */
export interface Tag {
  name: string;
  attributes: Attributes;
  children: (Tag | string)[];
}

export type Child = Tag | string | false | undefined | Child[];

/** The last answer to a query, and why the last try failed, if it did. */
export interface Loaded<T> {
  data?: T;
  error?: string;
}
