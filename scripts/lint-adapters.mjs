// An ESLint rule: a feature asks what an application's adapters can do, and never which they are.
const ADAPTERS = /[\\/]shared[\\/]adapters[\\/]/;

/** An application's `source`, its destination's `name`, and every key that an adapter's settings declare. */
function namesAnAdapter(type, name) {
  if (type.getProperty('commandModes')) return name === 'name';
  if (!type.getProperty('networkServer')) return false;
  const declarations = type.getProperty(name)?.declarations ?? [];
  return (
    name === 'source' ||
    name === 'tts' ||
    declarations.some((each) => ADAPTERS.test(each.getSourceFile().fileName))
  );
}

export const askAbilities = {
  meta: {
    messages: {
      asks: 'Do not read "{{name}}". Ask application.networkServer or application.destination what it can do.',
    },
  },
  create(context) {
    const { getTypeAtLocation } = context.sourceCode.parserServices;
    const check = (object, key) => {
      const name = String(key.name ?? key.value);
      if (namesAnAdapter(getTypeAtLocation(object).getNonNullableType(), name))
        context.report({ node: key, messageId: 'asks', data: { name } });
    };
    return {
      MemberExpression: (node) => check(node.object, node.property),
      'ObjectPattern > Property': (node) => check(node.parent, node.key),
      'BinaryExpression[operator="in"]': (node) => check(node.right, node.left),
    };
  },
};
