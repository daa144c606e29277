(** Facts about lists, and about sorting by a strict weak order. *)

From Coq Require Export Lia Morphisms.
From Nigh Require Export model.Build.

Lemma filter_split {A} (f : A -> bool) l :
  Permutation (filter f l ++ filter (fun x => negb (f x)) l) l.
Proof.
  induction l as [|x l IH]; simpl; [constructor|].
  destruct (f x); simpl; [|rewrite <- Permutation_middle]; now constructor.
Qed.

#[export] Instance filter_permutation {A} (f : A -> bool) :
  Proper (@Permutation A ==> @Permutation A) (filter f).
Proof.
  intros a b H. induction H; simpl.
  - constructor.
  - destruct (f x); auto.
  - destruct (f x), (f y); auto using perm_swap.
  - etransitivity; eauto.
Qed.

Lemma filter_all {A} (f : A -> bool) l : (forall x, In x l -> f x = true) -> filter f l = l.
Proof. induction l; simpl; intros H; [easy|]. rewrite H, IHl; auto. Qed.

Lemma filter_none {A} (f : A -> bool) l : (forall x, In x l -> f x = false) -> filter f l = [].
Proof. induction l; simpl; intros H; [easy|]. rewrite H, IHl; auto. Qed.

Lemma filter_filter {A} (f g : A -> bool) l : filter f (filter g l) = filter (fun x => g x && f x) l.
Proof. induction l; simpl; [easy|]. destruct (g a); simpl; now rewrite IHl. Qed.

Lemma filter_weaker {A} (f g : A -> bool) l :
  (forall x, In x l -> f x = true -> g x = true) -> length (filter f l) <= length (filter g l).
Proof.
  induction l; simpl; intros H; [easy|]. specialize (IHl ltac:(auto)). specialize (H a).
  destruct (f a); [rewrite H by auto|destruct (g a)]; simpl; lia.
Qed.

Lemma filter_shorter {A} (f : A -> bool) l : length (filter f l) <= length l.
Proof. induction l; simpl; [easy|]. destruct (f a); simpl; lia. Qed.

Lemma firstn_exact {A} (a b : list A) : firstn (length a) (a ++ b) = a.
Proof. induction a; simpl; congruence. Qed.

Lemma skipn_exact {A} (a b : list A) : skipn (length a) (a ++ b) = b.
Proof. now induction a. Qed.

Lemma nth_map_seq {A} (f : nat -> A) n i default : i < n -> nth i (map f (seq 0 n)) default = f i.
Proof.
  intros. rewrite (nth_indep _ default (f 0)) by now rewrite map_length, seq_length.
  now rewrite map_nth, seq_nth.
Qed.

Lemma take_out_permutes {A} index : forall (first : A) rest x others,
  take_out index first rest = (x, others) -> Permutation (x :: others) (first :: rest).
Proof.
  induction index; intros first [|next rest] x others H; simpl in H; try now inversion H.
  destruct (take_out index next rest) eqn:E. inversion H; subst.
  rewrite perm_swap. constructor. eauto.
Qed.

(** [less b a = false] says that [a] is at most [b]. *)
Definition strict_weak_order {A} (less : A -> A -> bool) : Prop :=
  (forall a b, less a b = true -> less b a = false) /\
  (forall a b c, less b a = false -> less c b = false -> less c a = false).

Lemma by_key_order {A} (key : A -> Z) : strict_weak_order (by_key key).
Proof. unfold by_key. split; intros *; rewrite ?Z.ltb_lt, ?Z.ltb_ge; lia. Qed.

Section Sorting.
  Context {A : Type} (less : A -> A -> bool).

  Lemma insert_permutes x l : Permutation (insert less x l) (x :: l).
  Proof. induction l; simpl; [easy|]. destruct (less x a); [easy|]. rewrite IHl. apply perm_swap. Qed.

  Lemma sort_permutes l : Permutation (insertion_sort less l) l.
  Proof. induction l; simpl; [easy|]. rewrite insert_permutes. now constructor. Qed.

  Lemma ascending_app a b : ascending less (a ++ b) ->
    ascending less b /\ forall x y, In x a -> In y b -> less y x = false.
  Proof.
    induction a as [|z a IH]; simpl; [easy|]. intros [H S]. destruct (IH S). split; [easy|].
    intros x y [<-|] ?; auto with datatypes.
  Qed.

  Context (order : strict_weak_order less).

  Lemma irreflexive a : less a a = false.
  Proof. destruct (less a a) eqn:E; [|easy]. now rewrite (proj1 order _ _ E) in E. Qed.

  Lemma insert_ascending x l : ascending less l -> ascending less (insert less x l).
  Proof.
    destruct order as [asymmetric transitive].
    induction l as [|a l IH]; simpl; [easy|]. intros [H S]. destruct (less x a) eqn:E; simpl.
    - split; [|easy]. intros y [<-|]; eauto.
    - split; [|auto]. intros y Y. rewrite insert_permutes in Y. destruct Y as [<-|]; auto.
  Qed.

  Lemma sort_ascending l : ascending less (insertion_sort less l).
  Proof. induction l; simpl; auto using insert_ascending. Qed.
End Sorting.
