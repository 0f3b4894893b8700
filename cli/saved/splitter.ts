// Cuts a stream of bytes into its top-level JSON objects, in bounded memory. It checks nothing inside them.

const MAX_OBJECT_BYTES = 8 * 1024 * 1024;
const MAX_PREFIX_LENGTH = 20;

const [NEWLINE, RETURN, SPACE, QUOTE, STAR, COMMA, SLASH, COLON] = [
  0x0a, 0x0d, 0x20, 0x22, 0x2a, 0x2c, 0x2f, 0x3a,
];
const [OPEN_LIST, BACKSLASH, CLOSE_LIST, OPEN, CLOSE, HASH] = [0x5b, 0x5c, 0x5d, 0x7b, 0x7d, 0x23];

export interface Start {
  line: number;
  column: number;
  /** The object's number in the array that holds it, if it is in an array. */
  item?: number;
}

export type Piece = Start & ({ bytes: Buffer } | { error: string });

export class Splitter {
  private line = 1;
  private column = 0;
  private previous = 0;
  private within: 'code' | 'string' | 'escape' | 'hashComment' | 'lineComment' | 'blockComment' = 'code';
  private lists = 0;
  private items = 0;
  /** The text on this line outside any object. Before an object it is a prefix, such as an MQTT topic. */
  private prefix = '';
  private start?: Start;
  private depth = 0;
  private lastSignificantByte = 0;
  private parts: Buffer[] = [];
  private size = 0;

  *push(chunk: Buffer): Generator<Piece> {
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] ?? 0;
      const endsLine = byte === RETURN || (byte === NEWLINE && this.previous !== RETURN);
      if (this.start && this.isCutOff(byte, this.start))
        yield this.finish(this.start, chunk.subarray(from, at));
      if (this.within === 'hashComment' && this.revealsObject(byte)) yield this.hiddenPiece();
      if (this.within !== 'code') this.skip(byte, endsLine);
      else if (this.start) {
        if (this.follow(byte)) yield this.finish(this.start, chunk.subarray(from, at + 1));
      } else if (byte === OPEN) {
        this.begin();
        from = at;
      } else if (endsLine && this.prefix) yield this.nonObjectPiece();
      else this.between(byte);
      if (endsLine) this.line++;
      this.column = byte === NEWLINE || byte === RETURN ? 0 : this.column + 1;
      this.previous = this.within === 'blockComment' && byte === STAR && this.previous === SLASH ? 0 : byte;
    }
    if (this.start) this.keep(chunk.subarray(from));
  }

  *end(): Generator<Piece> {
    if (this.start) yield this.finish(this.start, Buffer.alloc(0));
    else if (this.prefix) yield this.nonObjectPiece();
    else if (this.lists > 0)
      yield { line: this.line, column: 0, error: 'the file ends inside an array, so it may be cut short' };
  }

  /** A broken object must not swallow those after it, each of which starts a line. */
  private isCutOff(byte: number, start: Start): boolean {
    if (byte !== OPEN || this.column > 0 || this.within === 'blockComment') return false;
    return this.line === start.line + 1 || ![OPEN_LIST, COMMA, COLON].includes(this.lastSignificantByte);
  }

  /** In `#1 {"…`, the # numbers a message. Skipping the line as a comment would silently lose that message. */
  private revealsObject(byte: number): boolean {
    const reveals = byte === QUOTE && this.lastSignificantByte === OPEN;
    if (byte !== SPACE) this.lastSignificantByte = byte;
    return reveals;
  }

  private skip(byte: number, endsLine: boolean): void {
    if (this.within === 'blockComment') {
      if (byte === SLASH && this.previous === STAR) this.within = 'code';
    } else if (endsLine) this.within = 'code';
    else if (this.within === 'escape') this.within = 'string';
    else if (this.within === 'string' && byte === BACKSLASH) this.within = 'escape';
    else if (this.within === 'string' && byte === QUOTE) this.within = 'code';
  }

  private opensComment(byte: number): boolean {
    if (this.previous !== SLASH || (byte !== SLASH && byte !== STAR)) return false;
    this.within = byte === SLASH ? 'lineComment' : 'blockComment';
    return true;
  }

  /** True at the object's end. */
  private follow(byte: number): boolean {
    if (byte <= SPACE || this.opensComment(byte) || byte === SLASH) return false;
    this.lastSignificantByte = byte;
    if (byte === QUOTE) this.within = 'string';
    else if (byte === OPEN) this.depth++;
    else if (byte === CLOSE) this.depth--;
    return this.depth === 0;
  }

  private between(byte: number): void {
    if (byte <= SPACE || byte === COMMA) return;
    if (this.prefix === '/' && this.opensComment(byte)) this.prefix = '';
    else if (byte === HASH && !this.prefix) this.within = 'hashComment';
    else if (byte === OPEN_LIST && !this.prefix) this.lists++;
    else if (byte === CLOSE_LIST && this.lists > 0) this.lists--;
    else if (this.prefix.length < MAX_PREFIX_LENGTH) this.prefix += String.fromCharCode(byte);
  }

  private begin(): void {
    this.start = { line: this.line, column: this.column, item: this.lists > 0 ? ++this.items : undefined };
    Object.assign(this, { depth: 1, prefix: '', lastSignificantByte: OPEN });
  }

  private keep(part: Buffer): void {
    this.size += part.length;
    if (this.size <= MAX_OBJECT_BYTES) this.parts.push(part);
  }

  private finish(start: Start, last: Buffer): Piece {
    this.keep(last);
    const piece =
      this.size > MAX_OBJECT_BYTES
        ? { error: 'the message is larger than 1 MB' }
        : { bytes: Buffer.concat(this.parts) };
    Object.assign(this, { start: undefined, parts: [], size: 0, within: 'code' });
    return { ...start, ...piece };
  }

  private hiddenPiece(): Piece {
    this.within = 'lineComment';
    const error = 'the # makes this message a comment; remove the # to read it, or write // to leave it out';
    return { line: this.line, column: 0, error };
  }

  private nonObjectPiece(): Piece {
    this.prefix = '';
    return { line: this.line, column: 0, error: 'a message must be a JSON object' };
  }
}
