const { decodeText } = require('../../dist/shared/helpers/text');

const TEXT = 'a: 1\r\nb: 21 °C \u{1F331} \uFFFD';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\uFEFF${TEXT}`)],
  ['little-endian UTF-16', utf16(`\uFEFF${TEXT}`)],
  ['big-endian UTF-16', utf16(`\uFEFF${TEXT}`).swap16()],
])('%s gives the same text', (_name, bytes) => {
  expect(decodeText(bytes)).toBe(TEXT);
});

test.each(['', 'a'])('%j is shorter than a mark, and is read', (text) => {
  expect(decodeText(Buffer.from(text))).toBe(text);
});

test.each([
  ['a code page', Buffer.from('a\ncafé', 'latin1'), /^line 2 is neither/],
  ['UTF-16 that is cut short', utf16('\uFEFFa\nb').subarray(0, -1), /^line 2 is neither/],
  ['half of a surrogate pair', utf16('\uFEFFa\uD83Cb'), /^line 1 is neither/],
  ['UTF-16 without a mark', utf16('secret'), /^line 1 has a zero byte/],
  ['UTF-32', Buffer.from('fffe000061000000', 'hex'), /^line 1 has a zero byte/],
])('%s is refused, and the next text is read', (_name, bytes, message) => {
  expect(() => decodeText(bytes)).toThrow(message);
  expect(decodeText(Buffer.from('\uFEFFé'))).toBe('é');
});
