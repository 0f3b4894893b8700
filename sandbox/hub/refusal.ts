const CODES = {
  ArgumentInvalid: 400004,
  RequestCanceled: 400021,
  RequestTimedOut: 400024,
  IotHubUnauthorizedAccess: 401002,
  IotHubUnauthorized: 401003,
  IotHubQuotaExceeded: 403002,
  DeviceMaximumQueueDepthExceeded: 403004,
  IotHubMaxCbsTokenExceeded: 403005,
  OperationNotAvailableInCurrentTier: 403010,
  DeviceDisabled: 403012,
  NotFound: 404000,
  DeviceNotFound: 404001,
  IotHubFailingOver: 404012,
  DeviceNotOnline: 404103,
  DeviceAlreadyExists: 409001,
  LinkCreationConflict: 409002,
  Conflict: 409000,
  PreconditionFailed: 412001,
  DeviceMessageLockLost: 412002,
  MessageTooLarge: 413001,
  ThrottlingException: 429001,
  ServerError: 500001,
  BadDeviceResponse: 502001,
  ServiceUnavailable: 503001,
  GatewayTimeout: 504101,
} as const;

export type RefusalName = keyof typeof CODES;

/** Where an HTTPS answer says which error it is. `both` has all three. */
export type ErrorForm = 'both' | 'name' | 'number' | 'header';

/** An error answer of IoT Hub or DPS. The first three digits of its code are the HTTP status. */
export class Refusal extends Error {
  readonly code: number;
  readonly status: number;

  constructor(
    override readonly name: RefusalName,
    message: string,
  ) {
    super(message);
    this.code = CODES[name];
    this.status = Math.floor(this.code / 1000);
  }

  /** As the hub words it in a body or a description. */
  describe(form: ErrorForm = 'both'): { Message: string; errorCode?: number } {
    const isNamed = form === 'both' || form === 'name';
    return {
      Message: isNamed ? `ErrorCode:${this.name};${this.message}` : this.message,
      errorCode: form === 'both' || form === 'number' ? this.code : undefined,
    };
  }

  static from(error: unknown): Refusal {
    return error instanceof Refusal ? error : new Refusal('ServerError', String(error));
  }
}
