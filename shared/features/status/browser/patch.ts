import type { DomDocument, DomElement, DomNode, Tag } from './dom';

export type Patch = (parent: DomElement, children: (Tag | string)[]) => void;

/** Changes only what differs, so that a refresh leaves focus, selection, scroll and open details alone. */
export function createPatch(document: DomDocument): Patch {
  const drawn = new WeakMap<DomNode, Tag | string>();
  const isSvg = (name: string): boolean => ['svg', 'g', 'rect', 'title'].includes(name);

  function identityOf(item: Tag | string | undefined): string {
    if (typeof item !== 'object') return '';
    return `${item.name} ${item.attributes['data-key'] ?? item.attributes.id ?? ''}`;
  }

  function create(item: Tag | string): DomNode {
    if (typeof item === 'string') return document.createTextNode(item);
    const namespace = isSvg(item.name) ? 'http://www.w3.org/2000/svg' : 'http://www.w3.org/1999/xhtml';
    return document.createElementNS(namespace, item.name);
  }

  function update(node: DomNode, item: Tag | string): void {
    const before = drawn.get(node);
    drawn.set(node, item);
    if (typeof item === 'string') {
      if (before !== item) node.textContent = item;
      return;
    }
    const element = node as DomElement;
    const old = typeof before === 'object' ? before.attributes : {};
    for (const name of Object.keys({ ...old, ...item.attributes })) {
      const value = item.attributes[name];
      if (value === undefined) element.removeAttribute(name);
      else if (value !== old[name]) element.setAttribute(name, String(value));
    }
    patch(element, item.children);
  }

  function patch(parent: DomElement, children: (Tag | string)[]): void {
    const spare = [...parent.childNodes];
    const pairs = children.map((item) => {
      const index = spare.findIndex((node) => identityOf(drawn.get(node)) === identityOf(item));
      return { item, node: (index < 0 ? undefined : spare.splice(index, 1)[0]) ?? create(item) };
    });
    for (const node of spare) node.remove();
    let place = parent.firstChild;
    for (const { item, node } of pairs) {
      if (node === place) place = node.nextSibling;
      else parent.insertBefore(node, place);
      update(node, item);
    }
  }

  return (parent, children) => {
    const focused = document.querySelector(':focus');
    patch(parent, children);
    // A row that changes places loses the focus.
    if (focused !== document.querySelector(':focus')) focused?.focus({ preventScroll: true });
  };
}
