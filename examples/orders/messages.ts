// The content that the agents send each other.

export interface Order {
  id: string;
  item: string;
  price: number;
  to: string;
}

/** A refund's amount is negative. */
export interface Payment {
  id: string;
  amount: number;
}

export interface Parcel {
  kg: number;
  to: string;
}

export interface Shipment {
  courier: string | undefined;
  postage: number;
}

export interface Takings {
  day: string;
  total: number;
}
