const NAMESPACE = 'without-file-upload';
const DEVICE_SDK = /[\\/]node_modules[\\/]azure-iot-device[\\/]dist[\\/]/;

/**
 * An esbuild plugin. The device SDK brings its own Blob SDK for uploads, which the connector never makes, and
 * parsing it costs a cold start 30 ms. If the SDK moves the import, the bundle is only slower.
 */
export const withoutFileUpload = {
  name: NAMESPACE,
  setup(build) {
    build.onResolve({ filter: /^@azure\/storage-blob$/ }, ({ importer, path }) =>
      DEVICE_SDK.test(importer) ? { path, namespace: NAMESPACE } : undefined,
    );
    build.onLoad({ filter: /^/, namespace: NAMESPACE }, () => ({
      contents: 'throw new Error("File upload is not part of this bundle.");',
    }));
  },
};
